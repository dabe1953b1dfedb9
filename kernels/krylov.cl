// Vector updates and inner products of the linear solvers, on `count` complex numbers a source.
// Every source has its own coefficients, `factors` as [which, (re, im), source]. Sums are left in
// `partial` as [work-group, which, source] for the host to add up, so their order is fixed.
#include "spinor.cl"

#define SUMS 3
#define ADD(a, b) ((a) + (b))

#if VECTORISED
#define REDUCE(values, COMBINE) \
    for (int which = 0; which < SUMS; ++which) partial[get_group_id(0) * SUMS + which] = values[which];
#define SCRATCH
#else
#define SCRATCH local real scratch[GROUP_SIZE];
#define REDUCE(values, COMBINE)                                                              \
    for (int which = 0; which < SUMS; ++which) {                                             \
        const uint me = get_local_id(0);                                                     \
        barrier(CLK_LOCAL_MEM_FENCE);                                                        \
        scratch[me] = values[which];                                                         \
        for (uint apart = GROUP_SIZE / 2; apart >= LANES; apart /= 2) {                      \
            barrier(CLK_LOCAL_MEM_FENCE);                                                    \
            if (me < apart) scratch[me] = COMBINE(scratch[me], scratch[me + apart]);         \
        }                                                                                    \
        if (me < LANES) partial[(get_group_id(0) * SUMS + which) * LANES + me] = scratch[me]; \
    }
#endif

// sums += (Re a^+ b, Im a^+ b, |b|^2). The recent sums move into the total now and then, which keeps the rounding
// error of single precision small however long the vectors are.
#define START_SUMS SCRATCH lanes total[SUMS] = {0, 0, 0}, recent[SUMS] = {0, 0, 0}; uint seen = 0;
#define FLUSH UNROLL for (int which = 0; which < SUMS; ++which) total[which] += recent[which], recent[which] = 0;
#define ADD_TO_SUMS(a, b)                       \
    recent[0] += a.re * b.re + a.im * b.im;     \
    recent[1] += a.re * b.im - a.im * b.re;     \
    recent[2] += b.re * b.re + b.im * b.im;     \
    if (++seen % 256 == 0) { FLUSH }
#define END_SUMS FLUSH REDUCE(total, ADD)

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

// The end of a BiCGStab step: x += f0 p + f1 r, then r += f2 t, and the sums of (shadow, r).
KERNEL bicgstab_update(global lanes *partial, global lanes *x, global lanes *r, global const lanes *p,
                       global const lanes *t, global const lanes *shadow, global const lanes *factors, uint count) {
    const Complex f0 = load(factors, 0), f1 = load(factors, 1), f2 = load(factors, 2);
    START_SUMS
    FOR_PARTS(item, count) {
        const size_t i = item / PARTS;
        const Complex direction = load(p, i), image = load(t, i), fixed = load(shadow, i);
        Complex solution = load(x, i), residual = load(r, i);
        ADD_PRODUCT(solution, f0.re, f0.im, direction);
        ADD_PRODUCT(solution, f1.re, f1.im, residual);
        ADD_PRODUCT(residual, f2.re, f2.im, image);
        STORE(x, i, solution);
        STORE(r, i, residual);
        ADD_TO_SUMS(fixed, residual)
    }
    END_SUMS
}

// p = r + f0 p + f1 v
KERNEL bicgstab_direction(global lanes *p, global const lanes *r, global const lanes *v, global const lanes *factors,
                          uint count) {
    const Complex f0 = load(factors, 0), f1 = load(factors, 1);
    FOR_PARTS(item, count) {
        const Complex old = load(p, item / PARTS), image = load(v, item / PARTS);
        Complex z = load(r, item / PARTS);
        ADD_PRODUCT(z, f0.re, f0.im, old);
        ADD_PRODUCT(z, f1.re, f1.im, image);
        STORE(p, item / PARTS, z);
    }
}
