// The Wilson-clover matrix M = A + D on one parity of sites, for many sources at once.
// Spin is in the chiral basis gamma_mu = [[0, e_mu], [e_mu^+, 0]], e_k = -i sigma_k, e_4 = 1, where A has two blocks.
#include "spinor.cl"

#if VECTORISED && defined(__clang__) && (defined(__x86_64__) || defined(__aarch64__))
#define PREFETCH(pointer) __builtin_prefetch((const void *)(size_t)(pointer), 0, 2)
#else
#define PREFETCH(pointer)
#endif

// a + i^power b
INLINE Complex add_turned(Complex a, int power, Complex b) {
    switch (power & 3) {
        case 0: a.re += b.re, a.im += b.im; break;
        case 1: a.re -= b.im, a.im += b.re; break;
        case 2: a.re -= b.re, a.im -= b.im; break;
        default: a.re += b.im, a.im -= b.re;
    }
    return a;
}

// One row of (1 -+ gamma_mu) U psi: it is U h in spin `upper` and i^-power U h in spin `lower`,
// with h = psi[upper] + i^power psi[lower].
INLINE void add_half(Complex sum[12], global const real *u, global const lanes *in, size_t site, int upper,
                     int lower, int power) {
    Complex h[3];
    UNROLL for (int b = 0; b < 3; ++b)
        h[b] = add_turned(load(in, 12 * site + 3 * upper + b), power, load(in, 12 * site + 3 * lower + b));
    UNROLL for (int a = 0; a < 3; ++a) {
        Complex z = {u[6 * a] * h[0].re - u[6 * a + 1] * h[0].im, u[6 * a] * h[0].im + u[6 * a + 1] * h[0].re};
        UNROLL for (int b = 1; b < 3; ++b) ADD_PRODUCT(z, u[6 * a + 2 * b], u[6 * a + 2 * b + 1], h[b]);
        sum[3 * upper + a] = add_turned(sum[3 * upper + a], 0, z);
        sum[3 * lower + a] = add_turned(sum[3 * lower + a], 4 - power, z);
    }
}

// sum = D in. `links` is [site, direction, 3, 3] and `neighbours` [site, direction], with directions +x, -x, ... -t.
// The links already carry -1/2, the anisotropy and the boundary's sign, and backward ones are already adjoints.
INLINE void hop(Complex sum[12], global const lanes *in, global const real *links, global const uint *neighbours,
                size_t site, uint sites) {
    UNROLL for (int i = 0; i < 12; ++i) sum[i].re = sum[i].im = 0;
    const size_t next = site + 1 < sites ? site + 1 : site;
    UNROLL for (int direction = 0; direction < 8; ++direction) {
        const int mu = direction / 2, back = 2 * (direction & 1);
        global const real *u = links + (8 * site + direction) * 18;
        const size_t other = neighbours[8 * site + direction];
        if (direction != 1) {
            global const char *coming = (global const char *)(in + 24 * PARTS * (size_t)neighbours[8 * next + direction]);
            UNROLL for (int byte = 0; byte < 24 * sizeof(lanes); byte += 64) PREFETCH(coming + byte);
        }
        // The entries of -e_mu: in row 0 they are i, 1, i, -1 and in row 1 they are i, -1, -i, -1.
        add_half(sum, u, in, other, 0, mu < 2 ? 3 : 2, back + (mu == 1 ? 0 : mu == 3 ? 2 : 1));
        add_half(sum, u, in, other, 1, mu < 2 ? 2 : 3, back + (mu == 0 ? 1 : mu == 2 ? 3 : 2));
    }
}

// Row i of a site's clover matrix times v. Each Hermitian 6 x 6 block is stored as a real one: real parts on and
// above the diagonal, and the imaginary part of entry [i, j], i < j, at [j, i].
INLINE Complex clover_row(global const real *clover, size_t site, const Complex v[12], int row) {
    const int block = row / 6, i = row % 6;
    global const real *m = clover + 72 * site + 36 * block;
    Complex z = {m[7 * i] * v[row].re, m[7 * i] * v[row].im};
    UNROLL for (int j = 0; j < 6; ++j) {
        if (j > i) ADD_PRODUCT(z, m[6 * i + j], m[6 * j + i], v[6 * block + j]);
        if (j < i) ADD_PRODUCT(z, m[6 * j + i], -m[6 * i + j], v[6 * block + j]);
    }
    return z;
}

#define HOPPING global const lanes *restrict in, global const real *restrict links, global const uint *restrict neighbours, uint sites

// out = D in
KERNEL hopping(global lanes *restrict out, HOPPING) {
    FOR_PARTS(item, sites) {
        const size_t site = item / PARTS;
        Complex sum[12];
        hop(sum, in, links, neighbours, site, sites);
        UNROLL for (int i = 0; i < 12; ++i) STORE(out, 12 * site + i, sum[i]);
    }
}

// out = C D in, or with `subtract` out = base - C D in. `out` may be `base`.
KERNEL hopping_clover(global lanes *out, HOPPING, global const real *restrict clover, global const lanes *base,
                      uint subtract) {
    FOR_PARTS(item, sites) {
        const size_t site = item / PARTS;
        Complex sum[12];
        hop(sum, in, links, neighbours, site, sites);
        UNROLL for (int i = 0; i < 12; ++i) {
            Complex z = clover_row(clover, site, sum, i);
            if (subtract) z = add_turned(load(base, 12 * site + i), 2, z);
            STORE(out, 12 * site + i, z);
        }
    }
}

// out = C in, or with `gamma5` out = gamma_5 C in up to an overall sign. `out` may be `in`.
KERNEL clover_only(global lanes *out, global const lanes *in, global const real *restrict clover, uint sites,
                   uint gamma5) {
    FOR_PARTS(item, sites) {
        const size_t site = item / PARTS;
        Complex v[12];
        UNROLL for (int i = 0; i < 12; ++i) v[i] = load(in, 12 * site + i);
        UNROLL for (int i = 0; i < 12; ++i) {
            Complex z = clover_row(clover, site, v, i);
            if (gamma5 && i >= 6) z.re = -z.re, z.im = -z.im;
            STORE(out, 12 * site + i, z);
        }
    }
}

// out = source - (A here + D in)
KERNEL residual(global lanes *restrict out, HOPPING, global const real *restrict clover,
                global const lanes *restrict here, global const lanes *restrict source) {
    FOR_PARTS(item, sites) {
        const size_t site = item / PARTS;
        Complex sum[12], v[12];
        hop(sum, in, links, neighbours, site, sites);
        UNROLL for (int i = 0; i < 12; ++i) v[i] = load(here, 12 * site + i);
        UNROLL for (int i = 0; i < 12; ++i) {
            const Complex z = add_turned(load(source, 12 * site + i), 2, add_turned(sum[i], 0, clover_row(clover, site, v, i)));
            STORE(out, 12 * site + i, z);
        }
    }
}
