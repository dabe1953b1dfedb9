// Inner products with, and sums of, four vectors of a Krylov basis in one pass. Only the first `used` are read.
#define SUMS 9
#include "device/sums.cl"

#define FOUR global const lanes *v0, global const lanes *v1, global const lanes *v2, global const lanes *v3, uint used
#define FOR_FOUR(ACTION) \
    ACTION(0, v0) if (used > 1) ACTION(1, v1) if (used > 2) ACTION(2, v2) if (used > 3) ACTION(3, v3)

// The sums are v^+ w for each v, then |w|^2. They go to place `pass` of `partials`.
KERNEL overlaps(global lanes *partials, uint pass, global const lanes *w, FOUR, uint count) {
    global lanes *partial = partials + pass * get_num_groups(0) * SUMS * PARTS;
    START_SUMS
    FOR_PARTS(item, count) {
        const Complex z = load(w, item / PARTS);
#define OVERLAP(k, v) { const Complex y = load(v, item / PARTS); ADD_INNER(2 * k, y, z); }
        FOR_FOUR(OVERLAP)
        ADD_NORM(8, z);
        COUNT_TERM
    }
    END_SUMS
}

// w = f0 w + f1 v0 + ... with `factors` as [pass, 5, (re, im), source] and f0 real; f0 = 0 clears even a NaN.
// The last sum is the new |w|^2.
KERNEL accumulate(global lanes *partial, uint pass, global lanes *w, FOUR, global const lanes *factors, uint count) {
    Complex f[5];
    UNROLL for (int k = 0; k < 5; ++k) f[k] = load(factors, 5 * pass + k);
    START_SUMS
    FOR_PARTS(item, count) {
        Complex z = load(w, item / PARTS);
        z.re = f[0].re != 0 ? f[0].re * z.re : 0, z.im = f[0].re != 0 ? f[0].re * z.im : 0;
#define TERM(k, v) { const Complex y = load(v, item / PARTS); ADD_PRODUCT(z, f[k + 1].re, f[k + 1].im, y); }
        FOR_FOUR(TERM)
        STORE(w, item / PARTS, z);
        ADD_NORM(8, z);
        COUNT_TERM
    }
    END_SUMS
}
