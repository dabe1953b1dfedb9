// Helpers of the block eigensolver, on blocks stored as [problem, panel, row, WIDTH vectors].
#include "philox.cl"

// Random vectors in the panels from `first_panel` on; the earlier panels are copied from `old`.
// Every problem gets the same ones, so that a result does not depend on how problems are batched.
KERNEL extend(global cplx *out, global const cplx *old, uint problems, uint first_panel, uint panels, uint length) {
    FOR_EACH(i, (ulong)problems * panels * length) {
        const uint entry = i % length, panel = i / length % panels, problem = i / length / panels;
        if (panel < first_panel) {
            out[i] = old[((size_t)problem * first_panel + panel) * length + entry];
        } else {
            const uint4 bits = philox((uint4)(entry, panel, 0, 0), (uint2)(0, 0));
            out[i] = (cplx)(uniform(bits.x) - 0.5f, uniform(bits.y) - 0.5f);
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
        for (size_t row = (ulong)rows * piece / pieces; row < (ulong)rows * (piece + 1) / pieces; ++row) {
            const size_t i = ((size_t)panel * rows + row) * WIDTH + vector;
            sum += norm2(image[i] - value * vectors[i]);
        }
        sums[item] = sum;
    }
}
