// Filling folded fields: from a plain gauge field, and with random numbers.
#include "lattice/folded.cl"
#include "device/philox.cl"

// `numbering` has the site of each place. `plain` is [site, mu, row, column, (re, im)].
KERNEL exchange_links(global real *folded, global real *plain, global const uint *numbering, uint sites, uint unfold) {
    FOR_EACH(place, sites) {
        global real *here = folded + place / LANES * 72 * LANES + place % LANES;
        global real *there = plain + 72 * (size_t)numbering[place];
        for (int i = 0; i < 72; ++i) {
            if (unfold) there[i] = here[i * LANES];
            else here[i * LANES] = there[i];
        }
    }
}

// The same for the links of one direction at `count` places. `plain` is [count, row, column, (re, im)].
KERNEL exchange_some(global real *folded, global real *plain, global const uint *places, uint count, uint mu, uint unfold) {
    FOR_EACH(item, count) {
        const size_t place = places[item];
        global real *here = folded + (place / LANES * 72 + 18 * mu) * LANES + place % LANES;
        for (int i = 0; i < 18; ++i) {
            if (unfold) plain[18 * item + i] = here[i * LANES];
            else here[i * LANES] = plain[18 * item + i];
        }
    }
}

// An even `count` of complex numbers a site, with the weight exp(-|z|^2). They depend on the site, not on its place.
KERNEL gaussian(global lanes *out, global const uint *numbering, uint sites, uint count, uint stream, uint trajectory,
                uint seed_low, uint seed_high) {
    FOR_PLACES(place, sites) {
        ROLLED for (uint pair = 0; pair < count / 2; ++pair) {
            real drawn[4][WIDTH];
            ROLLED_ON_CPU for (int lane = 0; lane < WIDTH; ++lane) {
                const uint4 counter = (uint4)(numbering[place + lane], stream, trajectory, pair);
                const uint4 bits = philox(counter, (uint2)(seed_low, seed_high));
                drawn[0][lane] = uniform(bits.x), drawn[1][lane] = uniform(bits.y);
                drawn[2][lane] = uniform(bits.z), drawn[3][lane] = uniform(bits.w);
            }
            ROLLED_ON_CPU for (int i = 0; i < 2; ++i) {
                const lanes radius = sqrt(-log(LOAD_LANES(drawn[2 * i]))), angle = 2 * LOAD_LANES(drawn[2 * i + 1]);
                store(ENTRIES_OF(out, place, 2 * count), 2 * pair + i, complex_of(radius * cospi(angle), radius * sinpi(angle)));
            }
        }
    }
}
