// Products of a coarse field with tall matrices, which are complex [number, MODES]. A work-item sums four results.
#include "device/spinor.cl"

#define START_FOUR Complex z[4]; UNROLL for (int k = 0; k < 4; ++k) z[k].re = z[k].im = 0;

// partial [run, MODES] = matrix^T field, with the `count` numbers cut into `runs`.
KERNEL project(global lanes *restrict partial, global const real *restrict matrix, global const lanes *restrict field,
               uint count, uint runs) {
    FOR_PARTS(item, runs * (MODES / 4)) {
        const ulong run = item / PARTS / (MODES / 4), first = item / PARTS % (MODES / 4) * 4;
        START_FOUR
        for (size_t i = run * count / runs, end = (run + 1) * count / runs; i < end; ++i) {
            const Complex y = load(field, i);
            global const real *row = matrix + 2 * (i * MODES + first);
            UNROLL for (int k = 0; k < 4; ++k) ADD_PRODUCT(z[k], row[2 * k], row[2 * k + 1], y);
        }
        UNROLL for (int k = 0; k < 4; ++k) STORE(partial, run * MODES + first + k, z[k]);
    }
}

KERNEL add_runs(global lanes *restrict factors, global const lanes *restrict partial, uint runs) {
    FOR_PARTS(item, 2 * MODES) {
        lanes sum = 0;
        for (size_t run = 0; run < runs; ++run) sum += partial[run * 2 * MODES * PARTS + item];
        factors[item] = sum;
    }
}

// field += weight matrix factors
KERNEL expand(global lanes *restrict field, global const real *restrict matrix, global const lanes *restrict factors,
              real weight, uint count) {
    FOR_PARTS(item, count / 4) {
        const size_t first = item / PARTS * 4;
        START_FOUR
        for (int mode = 0; mode < MODES; ++mode) {
            const Complex y = load(factors, mode);
            global const real *column = matrix + 2 * (first * MODES + mode);
            UNROLL for (int k = 0; k < 4; ++k) ADD_PRODUCT(z[k], column[2 * k * MODES], column[2 * k * MODES + 1], y);
        }
        UNROLL for (int k = 0; k < 4; ++k) {
            const Complex sum = add_scaled(load(field, first + k), weight, z[k]);
            STORE(field, first + k, sum);
        }
    }
}
