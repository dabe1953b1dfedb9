// The spin structure of the Wilson-clover matrix, in the chiral basis gamma_mu = [[0, e_mu], [e_mu^+, 0]] with
// e_k = -i sigma_k and e_4 = 1, where the clover term has two blocks. Include a layout first: spinor.cl or folded.cl.

// 1 -+ gamma_mu has two independent rows. Row `upper` of (1 -+ gamma_mu) psi is h = psi[upper] + i^power psi[lower],
// and row `lower` is i^-power h. The entries of -e_mu are i, 1, i, -1 in row 0 and i, -1, -i, -1 in row 1.
INLINE int lower_spin(int direction, int upper) { return direction < 4 ? 3 - upper : 2 + upper; }
INLINE int power_of_i(int direction, int upper) {
    const int mu = direction / 2;
    return 2 * (direction & 1) + (upper == 0 ? (mu == 1 ? 0 : mu == 3 ? 2 : 1) : (mu == 0 ? 1 : mu == 2 ? 3 : 2));
}

// h, for each colour, of the field at `site`.
INLINE void project(Complex h[3], global const lanes *field, size_t site, int direction, int upper) {
    const int lower = lower_spin(direction, upper), power = power_of_i(direction, upper);
    UNROLL for (int b = 0; b < 3; ++b)
        h[b] = add_turned(COMPONENT(field, site, 3 * upper + b), power, COMPONENT(field, site, 3 * lower + b));
}

// Row i of a Hermitian 6 x 6 block times v. It is stored as a real one: real parts on and above the diagonal, and
// the imaginary part of entry [i, j], i < j, at [j, i].
INLINE Complex block_row(global const entry *m, const Complex *v, int i) {
    Complex z = {ENTRY(m, 7 * i) * v[i].re, ENTRY(m, 7 * i) * v[i].im};
    UNROLL for (int j = 0; j < 6; ++j) {
        if (j > i) ADD_PRODUCT(z, ENTRY(m, 6 * i + j), ENTRY(m, 6 * j + i), v[j]);
        if (j < i) ADD_PRODUCT(z, ENTRY(m, 6 * j + i), -ENTRY(m, 6 * i + j), v[j]);
    }
    return z;
}

#define BLOCK_OF(clover, site, chirality) (&ENTRY(ENTRIES_OF(clover, site, 72), 36 * (chirality)))

INLINE Complex clover_row(global const entry *clover, size_t site, const Complex v[12], int row) {
    return block_row(BLOCK_OF(clover, site, row / 6), v + row / 6 * 6, row % 6);
}
