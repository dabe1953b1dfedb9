// The spin structure of the Wilson-clover matrix, in the chiral basis gamma_mu = [[0, e_mu], [e_mu^+, 0]] with
// e_k = -i sigma_k and e_4 = 1, where the clover term has two blocks.
#include "spinor.cl"

// 1 -+ gamma_mu has two independent rows. Row `upper` of (1 -+ gamma_mu) psi is h = psi[upper] + i^power psi[lower],
// and row `lower` is i^-power h. The entries of -e_mu are i, 1, i, -1 in row 0 and i, -1, -i, -1 in row 1.
INLINE int lower_spin(int direction, int upper) { return direction < 4 ? 3 - upper : 2 + upper; }
INLINE int power_of_i(int direction, int upper) {
    const int mu = direction / 2;
    return 2 * (direction & 1) + (upper == 0 ? (mu == 1 ? 0 : mu == 3 ? 2 : 1) : (mu == 0 ? 1 : mu == 2 ? 3 : 2));
}

// a + i^power b
INLINE Complex add_turned(Complex a, int power, Complex b) {
    switch (power & 3) {
        case 0: a.re += b.re, a.im += b.im; break;
        case 1: a.re -= b.im, a.im += b.re; break;
        case 2: a.re -= b.re, a.im -= b.im; break;
        default: a.re += b.im, a.im -= b.re;
    }
    return a;
}

// Row i of a Hermitian 6 x 6 block times v. It is stored as a real one: real parts on and above the diagonal, and
// the imaginary part of entry [i, j], i < j, at [j, i].
INLINE Complex block_row(global const real *m, const Complex *v, int i) {
    Complex z = {m[7 * i] * v[i].re, m[7 * i] * v[i].im};
    UNROLL for (int j = 0; j < 6; ++j) {
        if (j > i) ADD_PRODUCT(z, m[6 * i + j], m[6 * j + i], v[j]);
        if (j < i) ADD_PRODUCT(z, m[6 * j + i], -m[6 * i + j], v[j]);
    }
    return z;
}

INLINE Complex clover_row(global const real *clover, size_t site, const Complex v[12], int row) {
    return block_row(clover + 72 * site + row / 6 * 36, v + row / 6 * 6, row % 6);
}
