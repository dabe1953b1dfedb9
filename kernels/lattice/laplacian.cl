// The covariant Laplacian on blocks of colour vectors stored as [slice, panel, site, colour, WIDTH vectors].
#include "device/packed.cl"

#if VECTORISED
#define PARTS 1  // work-items that share a site
#else
#define PARTS (WIDTH / PACK)
#endif
#define PACKS (WIDTH / PACK / PARTS)

// out = scale (-Laplacian - shift) in + keep out: a step of the Chebyshev recurrence, or with (1, 0, 0) the operator.
// `links` is a gauge field, `neighbours` is [site, (+x, -x, +y, -y, +z, -z)], `factors` [slice, step, 3].
KERNEL apply(global cplx *out, global const cplx *in, global const cplx *links, global const uint *neighbours,
             global const real *factors, uint steps, uint step, uint first_slice, uint slices, uint panels,
             uint first_panel, uint used_panels, uint sites) {
    FOR_EACH(item, (ulong)slices * used_panels * sites * PARTS) {
        const uint cell = item / PARTS, used = cell / sites, site = cell - used * sites, slice = used / used_panels;
        const uint block = used + first_panel + slice * (panels - used_panels);
        const size_t start = (size_t)block * sites * 3 * WIDTH + item % PARTS * PACK;
        global const cplx *slice_links = links + (size_t)(first_slice + slice) * sites * 36;
        packed by_re[3][PACKS], by_im[3][PACKS];
        UNROLL for (int a = 0; a < 3; ++a) UNROLL for (int p = 0; p < PACKS; ++p) by_re[a][p] = by_im[a][p] = 0;
        // Unrolled, the directions' arithmetic is interleaved and no longer fits the registers.
        UNROLL for (int back = 0; back < 2; ++back) ROLLED for (int mu = 0; mu < 3; ++mu) {
            const size_t other = neighbours[6 * site + 2 * mu + back];
            global const real *u = (global const real *)(slice_links + (back ? other : site) * 36 + mu * 9);
            UNROLL for (int b = 0; b < 3; ++b) {
                packed v[PACKS];
                UNROLL for (int p = 0; p < PACKS; ++p) v[p] = LOAD_PACKED(in + start + (3 * other + b) * WIDTH + p * PACK);
                UNROLL for (int a = 0; a < 3; ++a) {
                    const int entry = 2 * (back ? 3 * b + a : 3 * a + b);
                    const real re = u[entry], im = back ? -u[entry + 1] : u[entry + 1];
                    UNROLL for (int p = 0; p < PACKS; ++p) by_re[a][p] += re * v[p], by_im[a][p] += im * v[p];
                }
            }
        }
        global const real *f = factors + 3 * (slice * steps + step);
        const real scale = f[0], centre = 6 - f[1], keep = f[2];
        UNROLL for (int a = 0; a < 3; ++a) UNROLL for (int p = 0; p < PACKS; ++p) {
            const size_t here = start + (3 * (size_t)site + a) * WIDTH + p * PACK;
            packed result = scale * (centre * LOAD_PACKED(in + here) - by_re[a][p] - PACKED_TIMES_I(by_im[a][p]));
            if (keep != 0) result += keep * LOAD_PACKED(out + here);
            STORE_PACKED(result, out + here);
        }
    }
}
