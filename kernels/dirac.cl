// The Wilson-clover matrix M = A + D on one parity of sites, for many sources at once.
#define SUMS 3
#include "clover.cl"
#include "sums.cl"

// A burst of prefetches stalls a CPU, so they are spread among the arithmetic; the fence keeps them where they are.
#if VECTORISED && defined(__clang__) && (defined(__x86_64__) || defined(__aarch64__))
#define PREFETCH(pointer) __builtin_prefetch((const void *)(size_t)(pointer), 0, 2)
#define FENCE __asm__ volatile("" ::: "memory")
#else
#define PREFETCH(pointer)
#define FENCE
#endif

// A field that is larger than the cache is written past it, which saves reading the lines first.
#if STREAM && VECTORISED && defined(__clang__) && defined(__x86_64__)
#define STORE_ONCE(field, i, z) \
    (__builtin_nontemporal_store((z).re, field + 2 * (i)), __builtin_nontemporal_store((z).im, field + 2 * (i) + 1))
#else
#define STORE_ONCE STORE
#endif

// A CPU has too few registers for the 24 sums. Left alone, the compiler spills them over and over; this makes it
// store each product once and add them up at the end.
#if VECTORISED
#define PARKED volatile
#else
#define PARKED
#endif

// sum = D in. `links` is [site, direction, 3, 3] and `neighbours` [site, direction], with directions +x, -x, ... -t.
// The links already carry -1/2, the anisotropy and the boundary's sign, and backward ones are already adjoints.
INLINE void hop(Complex sum[12], global const lanes *in, global const real *links, global const uint *neighbours,
                size_t site, uint sites) {
    PARKED lanes products[8][2][3][2];
    const size_t next = site + 1 < sites ? site + 1 : site;
    UNROLL for (int direction = 0; direction < 8; ++direction) {
        global const real *u = links + (8 * site + direction) * 18;
        const size_t other = 12 * (size_t)neighbours[8 * site + direction];
        global const char *coming = (global const char *)(in + 24 * PARTS * (size_t)neighbours[8 * next + direction]);
        UNROLL for (int upper = 0; upper < 2; ++upper) {
            const int lower = lower_spin(direction, upper), power = power_of_i(direction, upper);
            Complex h[3];
            UNROLL for (int b = 0; b < 3; ++b)
                h[b] = add_turned(load(in, other + 3 * upper + b), power, load(in, other + 3 * lower + b));
            UNROLL for (int a = 0; a < 3; ++a) {
                if (direction > 1) {
                    const int share = 4 * sizeof(lanes), first = (3 * upper + a) * share;
                    UNROLL for (int byte = 0; byte < share; byte += 64) PREFETCH(coming + first + byte);
                    FENCE;
                }
                Complex z;
                UNROLL for (int b = 0; b < 3; ++b) {
                    const real re = u[6 * a + 2 * b], im = u[6 * a + 2 * b + 1];
                    if (b == 0) z.re = re * h[0].re - im * h[0].im, z.im = re * h[0].im + im * h[0].re;
                    else ADD_PRODUCT(z, re, im, h[b]);
                }
                products[direction][upper][a][0] = z.re, products[direction][upper][a][1] = z.im;
            }
        }
    }
    UNROLL for (int a = 0; a < 3; ++a) {
        UNROLL for (int spin = 0; spin < 4; ++spin) sum[3 * spin + a].re = sum[3 * spin + a].im = -(real)0;
        UNROLL for (int direction = 0; direction < 8; ++direction) {
            UNROLL for (int upper = 0; upper < 2; ++upper) {
                const Complex z = {products[direction][upper][a][0], products[direction][upper][a][1]};
                const int lower = 3 * lower_spin(direction, upper) + a;
                sum[3 * upper + a] = add_turned(sum[3 * upper + a], 0, z);
                sum[lower] = add_turned(sum[lower], 4 - power_of_i(direction, upper), z);
            }
        }
    }
}

#define HOPPING global const lanes *restrict in, global const real *restrict links, global const uint *restrict neighbours, uint sites

// out = D in
KERNEL hopping(global lanes *restrict out, HOPPING) {
    FOR_PARTS(item, sites) {
        const size_t site = item / PARTS;
        Complex sum[12];
        hop(sum, in, links, neighbours, site, sites);
        UNROLL for (int i = 0; i < 12; ++i) STORE_ONCE(out, 12 * site + i, sum[i]);
    }
}

// out = weight C D in + first_weight first + second_weight second. A field of weight zero is not read, and `out` may
// be either.
KERNEL hopping_clover(global lanes *out, HOPPING, global const real *restrict clover, real weight,
                      global const lanes *first, real first_weight, global const lanes *second, real second_weight) {
    FOR_PARTS(item, sites) {
        const size_t site = item / PARTS;
        Complex sum[12];
        hop(sum, in, links, neighbours, site, sites);
        UNROLL for (int i = 0; i < 12; ++i) {
            Complex z = clover_row(clover, site, sum, i);
            z.re *= weight, z.im *= weight;
            if (first_weight != 0) z = add_scaled(z, first_weight, load(first, 12 * site + i));
            if (second_weight != 0) z = add_scaled(z, second_weight, load(second, 12 * site + i));
            STORE_ONCE(out, 12 * site + i, z);
        }
    }
}

// out = base - C D in, with the sums of (probe, out).
KERNEL hopping_sums(global lanes *restrict out, HOPPING, global const real *restrict clover,
                    global const lanes *base, global const lanes *probe, global lanes *partial) {
    START_SUMS
    FOR_PARTS(item, sites) {
        const size_t site = item / PARTS;
        Complex sum[12];
        hop(sum, in, links, neighbours, site, sites);
        UNROLL for (int i = 0; i < 12; ++i) {
            const Complex z = add_turned(load(base, 12 * site + i), 2, clover_row(clover, site, sum, i));
            const Complex y = load(probe, 12 * site + i);
            STORE_ONCE(out, 12 * site + i, z);
            ADD_INNER(0, y, z);
            ADD_NORM(2, z);
        }
        COUNT_TERM
    }
    END_SUMS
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

// out = factors (source - A here - D in), with a real factor for each source. With NARROW it is rounded to single
// precision once it is formed.
KERNEL residual(global inner_lanes *restrict out, HOPPING, global const real *restrict clover,
                global const lanes *restrict here, global const lanes *restrict source, global const lanes *factors) {
    const lanes factor = factors[PART];
    FOR_PARTS(item, sites) {
        const size_t site = item / PARTS;
        Complex sum[12], v[12];
        hop(sum, in, links, neighbours, site, sites);
        UNROLL for (int i = 0; i < 12; ++i) v[i] = load(here, 12 * site + i);
        UNROLL for (int i = 0; i < 12; ++i) {
            const Complex z = add_turned(load(source, 12 * site + i), 2, add_turned(sum[i], 0, clover_row(clover, site, v, i)));
            const struct { inner_lanes re, im; } rounded = {TO_INNER(factor * z.re), TO_INNER(factor * z.im)};
            STORE(out, 12 * site + i, rounded);
        }
    }
}
