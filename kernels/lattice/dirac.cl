// The Wilson-clover matrix M = A + D on one parity of sites, for many sources at once.
#define SUMS 3
#include "device/spinor.cl"
#include "lattice/hop.cl"
#include "device/sums.cl"

// A field that is larger than the cache is written past it, which saves reading the lines first.
#if STREAM && VECTORISED && defined(__clang__) && defined(__x86_64__)
#define STORE_ONCE(field, i, z) \
    (__builtin_nontemporal_store((z).re, field + 2 * (i)), __builtin_nontemporal_store((z).im, field + 2 * (i) + 1))
#else
#define STORE_ONCE STORE
#endif

// A launch does `count` sites from `first_site` on.
#define STENCIL HOPPING, global const lanes *restrict faces, uint first_site, uint count
#if VECTORISED
#define FOR_SITES(item) FOR_PARTS(within, count) for (size_t item = within + (size_t)first_site * PARTS, once = 1; once; once = 0)
#else  // with a loop within the loop, Intel's compiler spills
#define FOR_SITES(item) \
    for (size_t item = get_global_id(0) + (size_t)first_site * PARTS; item < (size_t)(first_site + count) * PARTS; item += get_global_size(0))
#endif
#define HOP Products products; hop(products, in, links, neighbours, sites, item / PARTS AND_FACES(faces));
// `at` is where one chirality of the site starts in a field.
#define FOR_CHIRALITIES(at) UNROLL for (size_t chirality = 0, at = 12 * (item / PARTS); chirality < 2; ++chirality, at += 6)

// What the neighbouring ranks need of the `count` sites from `first_site` on: the first slice, and then the last.
KERNEL pack_faces(global lanes *restrict out, global const lanes *restrict in, uint first_site, uint count) {
    FOR_PARTS(item, count) {
        const size_t site = item / PARTS;
        UNROLL for (int upper = 0; upper < 2; ++upper) {
            Complex h[3];
            if (site < count / 2) project(h, in, first_site + site, 6, upper);
            else project(h, in, first_site + site, 7, upper);
            UNROLL for (int b = 0; b < 3; ++b) STORE(out, 6 * site + 3 * upper + b, h[b]);
        }
    }
}

// out = D in
KERNEL hopping(global lanes *restrict out, STENCIL) {
    FOR_SITES(item) {
        HOP
        FOR_CHIRALITIES(at) {
            Complex sum[6];
            collect(sum, products, chirality);
            UNROLL for (int i = 0; i < 6; ++i) STORE_ONCE(out, at + i, sum[i]);
        }
    }
}

// One chirality of C D in. It is finished before the caller's arithmetic starts, which would crowd the registers.
INLINE void scaled_hop(PARKED Complex out[6], Products products, int chirality, global const real *clover) {
    Complex sum[6];
    collect(sum, products, chirality);
    UNROLL for (int i = 0; i < 6; ++i) {
        FENCE;
        const Complex z = block_row(clover, sum, i);
        out[i].re = z.re, out[i].im = z.im;
    }
}

#define SCALED_HOP(v)     \
    PARKED Complex v[12]; \
    HOP FOR_CHIRALITIES(at) scaled_hop(v + 6 * chirality, products, chirality, clover + 6 * at);

// out = weight C D in + first_weight first + second_weight second. A field of weight zero is not read, and `out` may
// be either.
KERNEL hopping_clover(global lanes *out, STENCIL, global const real *restrict clover, real weight,
                      global const lanes *first, real first_weight, global const lanes *second, real second_weight) {
    FOR_SITES(item) {
        SCALED_HOP(v)
        UNROLL for (int i = 0; i < 12; ++i) {
            const size_t at = 12 * (item / PARTS) + i;
            Complex z = {weight * v[i].re, weight * v[i].im};
            if (first_weight != 0) z = add_scaled(z, first_weight, load(first, at));
            if (second_weight != 0) z = add_scaled(z, second_weight, load(second, at));
            STORE_ONCE(out, at, z);
        }
    }
}

// out = base - C D in, with the sums of (probe, out).
KERNEL hopping_sums(global lanes *restrict out, STENCIL, global const real *restrict clover,
                    global const lanes *base, global const lanes *probe, global lanes *partial, uint first_group) {
    partial += first_group * SUMS * PARTS;
    START_SUMS
    FOR_SITES(item) {
        SCALED_HOP(v)
        UNROLL for (int i = 0; i < 12; ++i) {
            const size_t at = 12 * (item / PARTS) + i;
            const Complex y = load(probe, at);
            Complex z = load(base, at);
            z.re -= v[i].re, z.im -= v[i].im;
            STORE_ONCE(out, at, z);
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

// out = factors (source - A here - D in), with real factors [t, source]. With NARROW it is rounded to single
// precision once it is formed.
KERNEL residual(global inner_lanes *restrict out, STENCIL, global const real *restrict clover,
                global const lanes *restrict here, global const lanes *restrict source, global const ushort *times,
                global const lanes *factors) {
    FOR_SITES(item) {
        HOP
        const lanes factor = factors[times[item / PARTS] * PARTS + PART];
        FOR_CHIRALITIES(at) {
            Complex sum[6], v[6];
            collect(sum, products, chirality);
            UNROLL for (int i = 0; i < 6; ++i) v[i] = load(here, at + i);
            UNROLL for (int i = 0; i < 6; ++i) {
                const Complex z = add_turned(load(source, at + i), 2, add_turned(sum[i], 0, block_row(clover + 6 * at, v, i)));
                const struct { inner_lanes re, im; } rounded = {TO_INNER(factor * z.re), TO_INNER(factor * z.im)};
                STORE(out, at + i, rounded);
            }
        }
    }
}
