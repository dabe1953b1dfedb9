// Moving quark fields between precisions, and between the solver's layout and plain time slices.
#include "device/spinor.cl"

// The factors are real, one for each source. A factor of zero gives zero even from a NaN.
KERNEL scale(global lanes *out, global const lanes *in, global const lanes *factors, uint count) {
    const lanes factor = factors[PART];
    FOR_PARTS(i, count) out[i] = factor != 0 ? factor * in[i] : 0;
}

KERNEL add_inner(global lanes *out, global const inner_lanes *in, global const lanes *factors, uint count) {
    const lanes factor = factors[PART];
    FOR_PARTS(i, count) out[i] += factor != 0 ? factor * FROM_INNER(in[i]) : 0;
}

// `slice` is complex [site, colour, spin, source]; `places` gives 2 * position + parity for every site.
KERNEL exchange_slice(global real *even, global real *odd, global cplx *slice, global const uint *places,
                      uint first_site, uint sites, uint into_field) {
    FOR_EACH(item, (ulong)sites * 12 * LANES) {
        const uint source = item % LANES, spin = item / LANES % 4, colour = item / LANES / 4 % 3;
        const uint place = places[first_site + item / LANES / 12];
        global real *entry = (place & 1 ? odd : even) + (12 * (size_t)(place / 2) + 3 * spin + colour) * 2 * LANES + source;
        if (into_field) entry[0] = slice[item].x, entry[LANES] = slice[item].y;
        else slice[item] = (cplx)(entry[0], entry[LANES]);
    }
}

// The sum of the moduli of each slice's real numbers, in `runs` parts: `partial` is [t, run, source].
KERNEL slice_sizes(global lanes *partial, global const lanes *even, global const lanes *odd, global const uint *places,
                   uint times, uint sites, uint runs) {
    FOR_PARTS(item, times * runs) {
        const size_t t = item / PARTS / runs, run = item / PARTS % runs;
        lanes sum = 0;
        for (size_t site = run * sites / runs; site < (run + 1) * sites / runs; ++site) {
            const uint place = places[t * sites + site];
            UNROLL for (int i = 0; i < 12; ++i) {
                const Complex z = load(place & 1 ? odd : even, 12 * (size_t)(place / 2) + i);
                sum += fabs(z.re) + fabs(z.im);
            }
        }
        partial[item] = sum;
    }
}
