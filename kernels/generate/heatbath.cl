// Cabibbo-Marinari updates of an action of plaquettes and rectangles, in three SU(2) subgroups, on a folded field.
#include "lattice/folded_su3.cl"

// The SU(2) matrix [[a, b], [-b*, a*]], or a multiple of one.
typedef struct {
    Complex a, b;
} Quaternion;

// r times the column (*upper, *lower)
INLINE void turn_column(Quaternion r, Complex *upper, Complex *lower) {
    Complex first = product(r.a, *upper), second = product(conjugated(r.a), *lower);
    ADD_PRODUCT(first, r.b.re, r.b.im, *lower), ADD_PRODUCT(second, -r.b.re, r.b.im, *upper);
    *upper = first, *lower = second;
}

INLINE Quaternion composed(Quaternion p, Quaternion q) {
    Complex lower = complex_of(-q.b.re, q.b.im);
    turn_column(p, &q.a, &lower);
    q.b = complex_of(-lower.re, lower.im);
    return q;
}

typedef struct {
    lanes x, y, z, w;
} Uniforms;

// philox.cl in each lane. `sites` has the numbers of the lanes' sites, which go first in the counter.
typedef OF_WIDTH(ulong) words;
#define UNIFORM(w) ((JOIN(convert_, OF_WIDTH(REAL))(JOIN(convert_, OF_WIDTH(uint))(w)) + 0.5f) * 0x1p-32f)
INLINE Uniforms uniforms(global const uint *sites, uint4 counter, uint2 key) {
    words x = JOIN(convert_, OF_WIDTH(ulong))(LOAD_LANES(sites)), y = counter.y, z = counter.z, w = counter.w;
    UNROLL for (uint i = 0; i < 10; ++i) {
        const words first = (x & 0xFFFFFFFFul) * 0xD2511F53ul, second = (z & 0xFFFFFFFFul) * 0xCD9E8D57ul;
        x = second >> 32 ^ y ^ (ulong)(key.x + i * 0x9E3779B9u), y = second;
        z = first >> 32 ^ w ^ (ulong)(key.y + i * 0xBB67AE85u), w = first;
    }
    const Uniforms u = {UNIFORM(x), UNIFORM(y), UNIFORM(z), UNIFORM(w)};
    return u;
}

// An SU(2) matrix with weight exp(alpha Re a): Kennedy-Pendleton for large alpha, Creutz for small, where the
// first rarely accepts. Both accept over half of their trials. A lane keeps the first that it accepts.
INLINE Quaternion draw(lanes alpha, lanes open, global const uint *sites, uint4 counter, uint2 key) {
    lanes a0 = 1;
    ROLLED for (counter.w = 1; counter.w < 200 && ANY(open > 0); ++counter.w) {
        const Uniforms u = uniforms(sites, counter, key);
        const lanes c = cospi(2 * u.y), delta = -(log(u.x) + c * c * log(u.z)) / alpha;
        lanes trial = 1 - delta, bound = 1 - delta / 2;
        if (ANY(open > 0 && alpha <= 2)) {
            const lanes small = alpha < 1e-6f ? 2 * u.x - 1 : log1p(u.x * expm1(2 * alpha)) / alpha - 1;
            trial = alpha > 2 ? trial : small, bound = alpha > 2 ? bound : 1 - small * small;
        }
        a0 = open > 0 ? trial : a0, open = u.w * u.w <= bound ? (lanes)(0) : open;
    }
    counter.w = 0;
    const Uniforms u = uniforms(sites, counter, key);
    const lanes z = 2 * u.x - 1, radius = sqrt(fmax(1 - a0 * a0, (real)0)), across = radius * sqrt(fmax(1 - z * z, (real)0));
    const Quaternion q = {{a0, radius * z}, {across * cospi(2 * u.y), across * sinpi(2 * u.y)}};
    return q;
}

#define LINK_AT(u, place, mu) (&ENTRY(ENTRIES_OF(u, place, 72), 18 * (mu)))

// Half of this work-item's share of the same link in the next block, which is mostly the next to be needed.
INLINE void fetch_ahead(global const lanes *numbers, uint place, int which) {
    const int part = place % LANES / WIDTH, bytes = 9 * sizeof(lanes);
    global const char *coming = (global const char *)(numbers - part + 72 * PARTS) + (2 * part + which) * bytes;
    UNROLL for (int byte = 0; byte < bytes; byte += 64) PREFETCH(coming + byte);
    FENCE;
}

// Two rows of *m times the link at `numbers`, or its adjoint. Row by row, with the link left in memory, this fits a
// CPU's registers.
INLINE void append(Matrix *m, global const lanes *numbers, bool back, uint place, bool exchange) {
    ROLLED_ON_CPU for (int row = 0; row < 6; row += 3) {
        fetch_ahead(numbers, place, row / 3);
        Complex z[3];
        UNROLL for (int k = 0; k < 3; ++k) {
            UNROLL for (int column = 0; column < 3; ++column) {
                Complex b = back ? conjugated(load(numbers, 3 * column + k)) : load(numbers, 3 * k + column);
                if (exchange) b = complex_of(exchanged(b.re, place % WIDTH), exchanged(b.im, place % WIDTH));
                if (k) ADD_PRODUCT(z[column], m->e[row + k].re, m->e[row + k].im, b);
                else z[column] = product(m->e[row], b);
            }
        }
        UNROLL for (int column = 0; column < 3; ++column) m->e[row + column] = z[column];
    }
}

// `transporter`, for links in SU(3), whose third row follows from the others.
INLINE Matrix staple(global const lanes *u, global const uint *neighbours, uint place, uint path) {
    uint next = NEIGHBOUR(neighbours, place, path & 7), start = path & 1 ? next : place;
    PREFETCH(neighbours + next + 4 * LANES);
    global const lanes *numbers = LINK_AT(u, start, (path & 7) / 2);
    // A first link that points forwards is in the site's own block, which the processor fetches by itself.
    UNROLL for (int which = 0; which < 2; ++which) if (path & 1) fetch_ahead(numbers, start, which);
    Matrix m;
    if (path & 1) UNROLL for (int n = 0; n < 6; ++n) m.e[n] = conjugated(load(numbers, n % 3 * 3 + n / 3));
    else UNROLL for (int n = 0; n < 6; ++n) m.e[n] = load(numbers, n);
    ALIGN(m.e, 6, start);
    ROLLED while (path >>= 4) {
        place = next, next = NEIGHBOUR(neighbours, place, path & 7), start = path & 1 ? next : place;
        PREFETCH(neighbours + next + 4 * LANES);
        numbers = LINK_AT(u, start, (path & 7) / 2);
        if (start % WIDTH && path & 1) append(&m, numbers, true, start, true);
        else if (start % WIDTH) append(&m, numbers, false, start, true);
        else if (path & 1) append(&m, numbers, true, start, false);
        else append(&m, numbers, false, start, false);
    }
    return with_third_row(m);
}

INLINE Matrix swapped_with_last(Matrix a, int row) {
    Matrix m = a;
    UNROLL for (int k = 0; k < 3; ++k) m.e[3 * row + k] = a.e[6 + k], m.e[6 + k] = a.e[3 * row + k];
    return m;
}

// Updates links of direction mu whose staples hold none of each other. Each of the `chosen` is 256 times a block, plus
// a bit for each of its lanes that takes part. `paths` has a row of staples for each direction; see gauge_action.py.
KERNEL update(global lanes *u, global const uint *restrict chosen, GEOMETRY, global const uint *restrict numbering,
              global const uint *restrict paths, global const real *restrict weights, uint length, uint mu,
              uint overrelax, uint sweep, uint seed_low, uint seed_high) {
    FOR_PLACES(position, sites) {
        const uint own = chosen[position / LANES], place = (own >> LANES) * LANES + position % LANES;
        const uint mask = own >> position % LANES & ((1 << WIDTH) - 1);
        if (!mask) continue;
        real flags[WIDTH];
        UNROLL for (int lane = 0; lane < WIDTH; ++lane) flags[lane] = mask >> lane & 1;
        const lanes active = LOAD_LANES(flags);

        Matrix sum = diagonal(ZERO);
        ROLLED for (uint i = mu * length; i < (mu + 1) * length && paths[i]; ++i)
            sum = add(sum, weights[i], staple(u, neighbours, place, paths[i]));
        UNROLL for (int which = 0; which < 2; ++which) fetch_ahead(LINK_AT(u, place, mu), place, which);
        Matrix m = LINK(u, place, mu);
        // The subgroups are those of the rows (0, 1), (0, 2) and (1, 2), which come to the top in turn.
        UNROLL for (int subgroup = 0; subgroup < 3; ++subgroup) {
            // With w = m sum^+, Re tr(r w) = alpha Re(r v).a + constant, with v in SU(2).
            Complex a = ZERO, b = ZERO;
            UNROLL for (int k = 0; k < 3; ++k) {
                const Complex si = sum.e[k], sj = sum.e[3 + k], mi = m.e[k], mj = m.e[3 + k];
                ADD_PRODUCT(a, si.re, -si.im, mi), ADD_PRODUCT(a, mj.re, -mj.im, sj);
                ADD_PRODUCT(b, sj.re, -sj.im, mi), ADD_PRODUCT(b, -mj.re, mj.im, si);
            }
            const lanes alpha = sqrt(overlap(a, a) + overlap(b, b)), factor = alpha > 0 ? 1 / alpha : (lanes)(0);
            const Quaternion inverse = {{alpha > 0 ? factor * a.re : (lanes)(1), -factor * a.im}, stretched(-factor, b)};
            Quaternion r = inverse;
            if (!overrelax)
                r = draw(alpha, active, numbering + place, (uint4)(0, 3 * mu + subgroup, sweep, 0), (uint2)(seed_low, seed_high));
            r = composed(r, inverse);
            UNROLL for (int k = 0; k < 3; ++k) turn_column(r, &m.e[k], &m.e[3 + k]);
            if (subgroup) m = swapped_with_last(m, 0), sum = swapped_with_last(sum, 0);
            else m = swapped_with_last(m, 1), sum = swapped_with_last(sum, 1);
        }
        m = swapped_with_last(m, 1);
        if (!overrelax) m = reunitarised(m);
        if (mask + 1 == 1 << WIDTH) {
            SET_LINK(u, place, mu, m);
            continue;
        }
        // The other lanes are being read, and are left alone.
        global real *numbers = (global real *)LINK_AT(u, place, mu);
        FOR_ENTRIES(n) {
            real re[WIDTH], im[WIDTH];
            STORE_LANES(m.e[n].re, re), STORE_LANES(m.e[n].im, im);
            UNROLL for (int lane = 0; lane < WIDTH; ++lane)
                if (mask >> lane & 1) numbers[2 * n * LANES + lane] = re[lane], numbers[(2 * n + 1) * LANES + lane] = im[lane];
        }
    }
}

// For each site: the real traces of its spatial and its temporal plaquettes, and its links' distance from SU(3), squared.
KERNEL plaquettes(global lanes *out, global const lanes *u, GEOMETRY) {
    FOR_PLACES(place, sites) {
        lanes spatial = 0, temporal = 0, distance = 0;
        ROLLED for (int mu = 0; mu < 4; ++mu) {
            const Matrix m = LINK(u, place, mu), defect = add(reunitarised(m), -1, m);
            distance += inner(defect, defect).re;
            ROLLED for (int nu = 0; nu < mu; ++nu) {
                const lanes loop = inner(m, staple(u, neighbours, place, STAPLE(2 * nu, 2 * mu))).re;
                if (mu == 3) temporal += loop;
                else spatial += loop;
            }
        }
        global lanes *own = ENTRIES_OF(out, place, 3);
        ENTRY(own, 0) = spatial, ENTRY(own, 1) = temporal, ENTRY(own, 2) = distance;
    }
}
