// Gauge actions as weighted sums of paths; see generate/gauge_action.py. Tables have rows of `length` paths.
#include "lattice/folded_su3.cl"

#define PATHS global const uint *restrict paths, global const real *restrict weights, uint length

// Each site's part of the sum of weight (3 - Re tr loop), which rounding harms less than the traces' own sum.
KERNEL action(global lanes *density, global const lanes *u, GEOMETRY, PATHS) {
    FOR_PLACES(place, sites) {
        lanes sum = 0;
        ROLLED for (uint i = 0; i < length; ++i) sum += weights[i] * (3 - trace(transporter(u, neighbours, place, paths[i])).re);
        density[place / WIDTH] = sum;
    }
}

// From a row of staples for each direction. Path 0 fills a row up.
KERNEL gradient(global lanes *out, global const lanes *u, GEOMETRY, PATHS) {
    FOR_PLACES(place, sites) {
        ROLLED for (int mu = 0; mu < 4; ++mu) {
            Matrix sum = diagonal(ZERO);
            ROLLED for (uint i = mu * length; i < (mu + 1) * length && paths[i]; ++i)
                sum = add(sum, -weights[i], transporter(u, neighbours, place, paths[i]));
            SET_LINK(out, place, mu, sum);
        }
    }
}
