// Helpers of the block eigensolver, on blocks stored as [problem, panel, row, WIDTH vectors].
#include "device/philox.cl"

#if NARROW
typedef float old_real;
#else
typedef real old_real;
#endif

// The first `kept` vectors are copied from `old`, whose panels have `old_width`, and the others are random.
// Every problem gets the same ones, so that a result does not depend on how problems are batched.
KERNEL extend(global cplx *out, global const old_real *old, uint kept, uint old_width, uint problems, uint panels,
              uint rows) {
    FOR_EACH(item, (ulong)problems * panels * rows) {
        const uint row = (uint)item % rows, first = (uint)item / rows % panels * WIDTH;
        if (first < kept) {
            const size_t panel = ((uint)item / rows / panels * kept + first) / old_width;
            global const old_real *from = old + 2 * ((panel * rows + row) * old_width + first % old_width);
            for (int i = 0; i < WIDTH; ++i) out[item * WIDTH + i] = (cplx)(from[2 * i], from[2 * i + 1]);
        } else {
            for (int i = 0; i < WIDTH; i += 2) {
                const uint4 bits = philox((uint4)(row, first + i, 0, 0), (uint2)(0, 0));
                out[item * WIDTH + i] = (cplx)(uniform(bits.x) - 0.5f, uniform(bits.y) - 0.5f);
                out[item * WIDTH + i + 1] = (cplx)(uniform(bits.z) - 0.5f, uniform(bits.w) - 0.5f);
            }
        }
    }
}

// sums[panel, piece, vector] = |image - value vector|^2 over one of `pieces` ranges of rows.
KERNEL residuals(global real *sums, global const cplx *image, global const cplx *vectors, global const real *values,
                 uint panels, uint pieces, uint rows) {
    FOR_EACH(item, (ulong)panels * pieces * WIDTH) {
        const uint vector = item % WIDTH, piece = item / WIDTH % pieces, panel = item / WIDTH / pieces;
        const real value = values[panel * WIDTH + vector];
        real sum = 0;
        for (size_t row = (ulong)rows * piece / pieces, end = (ulong)rows * (piece + 1) / pieces; row < end; ++row) {
            const size_t i = ((size_t)panel * rows + row) * WIDTH + vector;
            sum += norm2(image[i] - value * vectors[i]);
        }
        sums[item] = sum;
    }
}
