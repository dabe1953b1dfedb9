// Cabibbo-Marinari updates of an action of plaquettes and rectangles, in three SU(2) subgroups.
#include "lattice/su3.cl"
#include "device/philox.cl"

// The SU(2) matrix [[a, b], [-b*, a*]], or a multiple of one.
typedef struct {
    cplx a, b;
} Quaternion;

INLINE Quaternion product(Quaternion p, Quaternion q) {
    const Quaternion r = {cmul(p.a, q.a) - cmul(p.b, conjugate(q.b)), cmul(p.a, q.b) + cmul(p.b, conjugate(q.a))};
    return r;
}

INLINE Matrix rotate_rows(Quaternion r, Matrix m, int i, int j) {
    UNROLL for (int k = 0; k < 3; ++k) {
        const cplx upper = m.e[i][k], lower = m.e[j][k];
        m.e[i][k] = cmul(r.a, upper) + cmul(r.b, lower);
        m.e[j][k] = cmul(conjugate(r.a), lower) - cmul(conjugate(r.b), upper);
    }
    return m;
}

// An SU(2) matrix with weight exp(alpha Re a): Kennedy-Pendleton for large alpha, Creutz for small, where the
// first rarely accepts. Both accept over half of their trials.
static Quaternion draw(real alpha, uint4 counter, uint2 key) {
    real a0 = 1;
    for (counter.w = 1; counter.w < 200; ++counter.w) {
        const uint4 bits = philox(counter, key);
        const real test = uniform(bits.w);
        if (alpha > 2) {
            const real c = cos(2 * PI * uniform(bits.y));
            const real delta = -(log(uniform(bits.x)) + c * c * log(uniform(bits.z))) / alpha;
            a0 = 1 - delta;
            if (test * test <= 1 - delta / 2) break;
        } else {
            const real u = uniform(bits.x);
            a0 = alpha < 1e-6f ? 2 * u - 1 : log1p(u * expm1(2 * alpha)) / alpha - 1;
            if (test * test <= 1 - a0 * a0) break;
        }
    }
    counter.w = 0;
    const uint4 bits = philox(counter, key);
    const real z = 2 * uniform(bits.x) - 1, angle = 2 * PI * uniform(bits.y);
    const real radius = sqrt(fmax(1 - a0 * a0, (real)0)), across = radius * sqrt(fmax(1 - z * z, (real)0));
    const Quaternion q = {(cplx)(a0, radius * z), across * (cplx)(cos(angle), sin(angle))};
    return q;
}

KERNEL cold_start(global Matrix *u, uint count) {
    FOR_EACH(i, count) u[i] = diagonal((cplx)(1, 0));
}

// Differs between coordinates that are one or two apart: fours, and two threes if four does not divide the extent.
INLINE int stripe(int x, int extent) { return extent % 4 == 0 || x < extent - 6 ? x % 4 : (x - extent + 6) % 3; }

// One of eight sets of sites whose links in direction mu share no rectangle.
INLINE uint colour_of(int4 site, int mu, int4 L) {
    const int x[4] = {site.x, site.y, site.z, site.w}, extents[4] = {L.x, L.y, L.z, L.w};
    int across = 0;
    for (int nu = 0; nu < 4; ++nu) across += nu == mu ? 0 : stripe(x[nu], extents[nu]);
    return x[mu] % 2 + across % 4 * 2;
}

// Update the links of one direction on the sites of one colour, whose staples hold none of each other. Without
// rectangles the colours are the two parities. `spatial` and `temporal` multiply the real traces of plaquettes in -S,
// and `paths` has a row of the rectangles' staples for each direction; see generate/gauge_action.py.
KERNEL update(global Matrix *u, int4 L, uint mu, uint colour, real spatial, real temporal, global const uint *paths,
              global const real *weights, uint length, uint overrelax, uint sweep, uint seed_low, uint seed_high) {
    const bool rectangles = paths[0];
    FOR_EACH(item, (size_t)L.x * L.y * L.z * L.w / (rectangles ? 1 : 2)) {
        int4 site = site_at(rectangles ? item : 2 * item, L);
        if (!rectangles) site.x += (site.y + site.z + site.w + colour) & 1;
        else if (colour_of(site, mu, L) != colour) continue;
        const size_t index = index_of(site, L);
        Matrix sum = diagonal((cplx)(0));
        for (int turn = 1; turn < 4; ++turn) {
            const int nu = (mu + turn) & 3;
            sum = add(sum, mu == 3 || nu == 3 ? temporal : spatial, staples(u, site, mu, nu, L));
        }
        for (uint i = mu * length; i < (mu + 1) * length && paths[i]; ++i) {
            int4 reached = site;
            Matrix staple = diagonal((cplx)(weights[i], 0));
            ROLLED for (uint path = paths[i]; path; path >>= 4)
                staple = times(staple, walk(u, &reached, (path & 7) / 2, path & 1 ? -1 : 1, L));
            sum = add(sum, 1, staple);
        }
        Matrix m = u[4 * index + mu], w = times(m, dagger(sum));
        UNROLL for (int subgroup = 0; subgroup < 3; ++subgroup) {
            const int i = subgroup == 2, j = subgroup ? 2 : 1;
            // Re tr(r w) = alpha Re(r v).a + constant, with v in SU(2).
            const cplx a = w.e[i][i] + conjugate(w.e[j][j]), b = w.e[i][j] - conjugate(w.e[j][i]);
            const real alpha = sqrt(norm2(a) + norm2(b));
            const Quaternion inverse = {alpha > 0 ? conjugate(a) / alpha : (cplx)(1, 0), alpha > 0 ? -b / alpha : b};
            const uint4 counter = (uint4)((uint)index, 3 * mu + subgroup, sweep, 0);
            const Quaternion r = product(overrelax ? inverse : draw(alpha, counter, (uint2)(seed_low, seed_high)), inverse);
            m = rotate_rows(r, m, i, j);
            w = rotate_rows(r, w, i, j);
        }
        u[4 * index + mu] = overrelax ? m : reunitarised(m);
    }
}
