// 3 x 3 matrices in the lanes of folded.cl, and walking on a field of them. Directions are +x, -x, ... -t.
#include "lattice/folded.cl"

typedef struct {
    Complex e[9];
} Matrix;

#define FOR_ENTRIES(n) UNROLL for (int n = 0; n < 9; ++n)
#define GEOMETRY global const uint *restrict neighbours, uint sites

INLINE Matrix diagonal(Complex value) {
    Matrix m;
    FOR_ENTRIES(n) m.e[n] = n % 4 == 0 ? value : ZERO;
    return m;
}

INLINE Matrix dagger(Matrix a) {
    Matrix m;
    FOR_ENTRIES(n) m.e[n] = conjugated(a.e[n % 3 * 3 + n / 3]);
    return m;
}

// a + weight b
INLINE Matrix add(Matrix a, real weight, Matrix b) {
    FOR_ENTRIES(n) a.e[n] = add_scaled(a.e[n], weight, b.e[n]);
    return a;
}

// a + factor b
INLINE Matrix add_multiple(Matrix a, Complex factor, Matrix b) {
    FOR_ENTRIES(n) ADD_PRODUCT(a.e[n], factor.re, factor.im, b.e[n]);
    return a;
}

INLINE Matrix scaled(lanes factor, Matrix a) {
    FOR_ENTRIES(n) a.e[n] = stretched(factor, a.e[n]);
    return a;
}

// On a CPU three matrices do not fit the registers. A call keeps them in memory, and compiles far sooner.
#if VECTORISED && defined(__clang__)
static __attribute__((noinline))
#else
INLINE
#endif
void multiply(Matrix *out, const Matrix *a, const Matrix *b) {
    UNROLL for (int row = 0; row < 9; row += 3) {
        const Complex own[3] = {a->e[row], a->e[row + 1], a->e[row + 2]};
        UNROLL for (int column = 0; column < 3; ++column) {
            Complex z = product(own[0], b->e[column]);
            UNROLL for (int k = 1; k < 3; ++k) ADD_PRODUCT(z, own[k].re, own[k].im, b->e[3 * k + column]);
            out->e[row + column] = z;
        }
    }
}

INLINE Matrix times(Matrix a, Matrix b) {
    Matrix m;
    multiply(&m, &a, &b);
    return m;
}

INLINE Complex trace(Matrix a) { return add_turned(add_turned(a.e[0], 0, a.e[4]), 0, a.e[8]); }

// tr a^+ b
INLINE Complex inner(Matrix a, Matrix b) {
    Complex z = ZERO;
    FOR_ENTRIES(n) ADD_PRODUCT(z, a.e[n].re, -a.e[n].im, b.e[n]);
    return z;
}

// The projection on su(3): the traceless part of (a - a^+) / 2.
INLINE Matrix algebra_part(Matrix a) {
    Matrix m = scaled((lanes)(0.5f), add(a, -1, dagger(a)));
    const lanes mean = trace(m).im * ((real)1 / 3);
    m.e[0].im -= mean, m.e[4].im -= mean, m.e[8].im -= mean;
    return m;
}

INLINE Matrix with_third_row(Matrix m) {
    UNROLL for (int k = 0; k < 3; ++k) {
        const int i = (k + 1) % 3, j = (k + 2) % 3;
        m.e[6 + k] = conjugated(add_turned(product(m.e[i], m.e[3 + j]), 2, product(m.e[j], m.e[3 + i])));
    }
    return m;
}

// Gram-Schmidt, against the build-up of rounding errors.
INLINE Matrix reunitarised(Matrix m) {
    UNROLL for (int row = 0; row < 6; row += 3) {
        Complex shared = ZERO;
        UNROLL for (int k = 0; k < row; ++k) ADD_PRODUCT(shared, m.e[k].re, -m.e[k].im, m.e[3 + k]);
        UNROLL for (int k = 0; k < row; ++k) ADD_PRODUCT(m.e[3 + k], -shared.re, -shared.im, m.e[k]);
        lanes norm = 0;
        UNROLL for (int k = row; k < row + 3; ++k) norm += overlap(m.e[k], m.e[k]);
        const lanes factor = 1 / sqrt(norm);
        UNROLL for (int k = row; k < row + 3; ++k) m.e[k] = stretched(factor, m.e[k]);
    }
    return with_third_row(m);
}

// Matrix `which` of a site that has `count`.
INLINE Matrix matrix_at(global const lanes *field, uint place, int count, int which) {
    Matrix m;
    FOR_ENTRIES(n) m.e[n] = load(ENTRIES_OF(field, place, 18 * count), 9 * which + n);
    ALIGN(m.e, 9, place);
    return m;
}

INLINE void set_matrix(global lanes *field, uint place, int count, int which, Matrix m) {
    FOR_ENTRIES(n) store(ENTRIES_OF(field, place, 18 * count), 9 * which + n, m.e[n]);
}

#define LINK(field, place, mu) matrix_at(field, place, 4, mu)
#define SET_LINK(field, place, mu, m) set_matrix(field, place, 4, mu, m)
#define ADD_TO_LINK(field, place, mu, weight, m) SET_LINK(field, place, mu, add(LINK(field, place, mu), weight, m))

// The transporter of the step from `from` to its neighbour `to`.
INLINE Matrix crossing(global const lanes *u, uint from, uint to, int direction) {
    const Matrix m = LINK(u, direction & 1 ? to : from, direction / 2);
    return direction & 1 ? dagger(m) : m;
}

// A path has four bits a step, the first lowest, each being 8 + its direction.
#define STAPLE(side, along) (0x888u | (side) | (along) << 4 | ((side) ^ 1) << 8)
#define PLAQUETTE(first, second) (STAPLE(first, second) | (8 | ((second) ^ 1)) << 12)

INLINE Matrix transporter(global const lanes *u, global const uint *neighbours, uint place, uint path) {
    uint next = NEIGHBOUR(neighbours, place, path & 7);
    Matrix m = crossing(u, place, next, path & 7);
    ROLLED while (path >>= 4) {
        place = next, next = NEIGHBOUR(neighbours, place, path & 7);
        m = times(m, crossing(u, place, next, path & 7));
    }
    return m;
}
