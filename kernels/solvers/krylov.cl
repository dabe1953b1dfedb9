// Vector updates and inner products of the linear solvers, on `count` complex numbers a source.
// Every source has its own coefficients, `factors` as [which, (re, im), source].
#define SUMS 3
#include "device/sums.cl"

KERNEL inner(global lanes *partial, global const lanes *a, global const lanes *b, uint count) {
    START_SUMS
    FOR_PARTS(item, count) {
        const Complex x = load(a, item / PARTS), y = load(b, item / PARTS);
        ADD_TO_SUMS(x, y)
    }
    END_SUMS
}

// The largest real or imaginary part in size.
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
KERNEL largest(global lanes *partial, global const lanes *a, uint count) {
    SCRATCH
    lanes most[SUMS] = {0, 0, 0};
    FOR_PARTS(item, count) {
        const Complex z = load(a, item / PARTS);
        most[0] = LARGER(fabs(z.re), most[0]), most[1] = LARGER(fabs(z.im), most[1]);
    }
    REDUCE(most, LARGER)
}

// out = f0 a + f1 b. `out` may be either.
KERNEL combine(global lanes *out, global const lanes *a, global const lanes *b, global const lanes *factors,
               uint count) {
    const Complex f0 = load(factors, 0), f1 = load(factors, 1);
    FOR_PARTS(item, count) {
        const Complex x = load(a, item / PARTS), y = load(b, item / PARTS);
        Complex z = {0, 0};
        ADD_PRODUCT(z, f0.re, f0.im, x);
        ADD_PRODUCT(z, f1.re, f1.im, y);
        STORE(out, item / PARTS, z);
    }
}
