// 3 x 3 complex matrices, and walking on a gauge field stored as [t, z, y, x, mu, row, column].
#include "device/common.cl"

typedef struct {
    cplx e[3][3];
} Matrix;

#define FOR_ENTRIES(i, j) UNROLL for (int i = 0; i < 3; ++i) UNROLL for (int j = 0; j < 3; ++j)

// A CPU compiles a call sooner. A GPU would pass its matrices through scratch memory.
#if VECTORISED
#define CALLED static
#else
#define CALLED INLINE
#endif

INLINE Matrix diagonal(cplx value) {
    Matrix m;
    FOR_ENTRIES(i, j) m.e[i][j] = i == j ? value : (cplx)(0);
    return m;
}

INLINE Matrix dagger(Matrix a) {
    Matrix m;
    FOR_ENTRIES(i, j) m.e[i][j] = conjugate(a.e[j][i]);
    return m;
}

// a + weight b
INLINE Matrix add(Matrix a, real weight, Matrix b) {
    FOR_ENTRIES(i, j) a.e[i][j] += weight * b.e[i][j];
    return a;
}

INLINE Matrix scaled(cplx factor, Matrix a) {
    FOR_ENTRIES(i, j) a.e[i][j] = cmul(factor, a.e[i][j]);
    return a;
}

INLINE Matrix times(Matrix a, Matrix b) {
    Matrix m;
    FOR_ENTRIES(i, j) {
        const cplx by_re = a.e[i][0].x * b.e[0][j] + a.e[i][1].x * b.e[1][j] + a.e[i][2].x * b.e[2][j];
        const cplx by_im = a.e[i][0].y * b.e[0][j] + a.e[i][1].y * b.e[1][j] + a.e[i][2].y * b.e[2][j];
        m.e[i][j] = by_re + times_i(by_im);
    }
    return m;
}

INLINE cplx trace(Matrix a) { return a.e[0][0] + a.e[1][1] + a.e[2][2]; }

// Component j of the cross product of the first two rows.
INLINE cplx cross_rows(Matrix a, int j) {
    return cmul(a.e[0][(j + 1) % 3], a.e[1][(j + 2) % 3]) - cmul(a.e[0][(j + 2) % 3], a.e[1][(j + 1) % 3]);
}

INLINE cplx determinant(Matrix a) {
    return cmul(cross_rows(a, 0), a.e[2][0]) + cmul(cross_rows(a, 1), a.e[2][1]) + cmul(cross_rows(a, 2), a.e[2][2]);
}

// Gram-Schmidt, against the build-up of rounding errors.
INLINE Matrix reunitarised(Matrix m) {
    UNROLL for (int row = 0; row < 2; ++row) {
        if (row) {
            cplx overlap = 0;
            UNROLL for (int k = 0; k < 3; ++k) overlap += cmul(conjugate(m.e[0][k]), m.e[1][k]);
            UNROLL for (int k = 0; k < 3; ++k) m.e[1][k] -= cmul(overlap, m.e[0][k]);
        }
        const real factor = 1 / sqrt(norm2(m.e[row][0]) + norm2(m.e[row][1]) + norm2(m.e[row][2]));
        UNROLL for (int k = 0; k < 3; ++k) m.e[row][k] *= factor;
    }
    UNROLL for (int k = 0; k < 3; ++k) m.e[2][k] = conjugate(cross_rows(m, k));
    return m;
}

// Sites are int4 (x, y, z, t), and so are the extents.
INLINE int4 site_at(uint index, int4 extents) {
    const uint y = index / extents.x, z = y / extents.y;
    return (int4)(index % extents.x, y % extents.y, z % extents.z, z / extents.z);
}

INLINE size_t index_of(int4 site, int4 extents) {
    return site.x + extents.x * (site.y + extents.y * (site.z + extents.z * site.w));
}

INLINE int wrapped(int x, int extent) { return x < 0 ? extent - 1 : x == extent ? 0 : x; }

// One link forwards (sign 1) or backwards (sign -1).
INLINE int4 moved(int4 site, int mu, int sign, int4 extents) {
    return (int4)(wrapped(site.x + sign * (mu == 0), extents.x), wrapped(site.y + sign * (mu == 1), extents.y),
                  wrapped(site.z + sign * (mu == 2), extents.z), wrapped(site.w + sign * (mu == 3), extents.w));
}

INLINE Matrix link(global const Matrix *links, int4 site, int mu, int4 extents) {
    return links[4 * index_of(site, extents) + mu];
}

// The two three-link paths from `site` to site + mu that step aside in direction nu.
INLINE Matrix staples(global const Matrix *u, int4 site, int mu, int nu, int4 L) {
    const int4 ahead = moved(site, mu, 1, L), below = moved(site, nu, -1, L);
    const Matrix upper =
        times(times(link(u, site, nu, L), link(u, moved(site, nu, 1, L), mu, L)), dagger(link(u, ahead, nu, L)));
    const Matrix lower =
        times(times(dagger(link(u, below, nu, L)), link(u, below, mu, L)), link(u, moved(ahead, nu, -1, L), nu, L));
    return add(upper, 1, lower);
}

// The transporter from *site over one link, which moves *site to the link's other end.
INLINE Matrix walk(global const Matrix *u, int4 *site, int mu, int sign, int4 L) {
    const int4 from = *site;
    *site = moved(from, mu, sign, L);
    return sign > 0 ? link(u, from, mu, L) : dagger(link(u, *site, mu, L));
}

// The plaquette that leaves `site` along (mu, sign_mu) and turns into (nu, sign_nu).
CALLED Matrix plaquette(global const Matrix *u, int4 site, int mu, int sign_mu, int nu, int sign_nu, int4 L) {
    Matrix loop = walk(u, &site, mu, sign_mu, L);
#if VECTORISED
    UNROLL
#else
    ROLLED  // or a GPU's compiler loads all four links at once
#endif
    for (int leg = 1; leg < 4; ++leg)
        loop = times(loop, walk(u, &site, leg % 2 ? nu : mu, (leg % 2 ? sign_nu : sign_mu) * (leg < 2 ? 1 : -1), L));
    return loop;
}
