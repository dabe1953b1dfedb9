// The coarse matrix, on one parity of its sites: a dense N x N block for each neighbour, and many sources at once.
#include "device/spinor.cl"

// out = keep base + weight sum_terms matrix in[neighbour]. `matrices` is [site, N / ROWS, term, column, ROWS].
// It does `count` sites from `first` on. A neighbour past `sites` is another rank's, and is in `faces`.
KERNEL apply(global lanes *out, global const lanes *restrict in, global const real *restrict matrices,
             global const uint *restrict neighbours, uint sites, uint terms, real weight, global const lanes *base,
             real keep, global const lanes *restrict faces, uint first, uint count) {
    FOR_PARTS(item, count * (N / ROWS)) {
        const size_t group = item / PARTS + (size_t)first * (N / ROWS), site = group / (N / ROWS);
        Complex sums[ROWS];
        UNROLL for (int row = 0; row < ROWS; ++row) sums[row].re = sums[row].im = 0;
        for (uint term = 0; term < terms; ++term) {
            const size_t other = terms == 1 ? site : neighbours[8 * site + term];
            global const lanes *from = other < sites ? in + other * N * 2 * PARTS : faces + (other - sites) * N * 2 * PARTS;
            global const real *m = matrices + (group * terms + term) * N * ROWS * 2;
            for (int column = 0; column < N; ++column, m += 2 * ROWS) {
                const Complex z = load(from, column);
                UNROLL for (int row = 0; row < ROWS; ++row) ADD_PRODUCT(sums[row], m[2 * row], m[2 * row + 1], z);
            }
        }
        UNROLL for (int row = 0; row < ROWS; ++row) {
            Complex z = {weight * sums[row].re, weight * sums[row].im};
            if (keep != 0) {
                const Complex y = load(base, group * ROWS + row);
                z.re += keep * y.re, z.im += keep * y.im;
            }
            STORE(out, group * ROWS + row, z);
        }
    }
}
