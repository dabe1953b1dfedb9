// The exponential of su(3), and its derivative. With Q Hermitian and Q^3 = c0 + c1 Q, the Taylor series of exp(iQ) is
// summed as f0 + f1 Q + f2 Q^2, which has no special case at Q = 0 or at equal eigenvalues.
#include "lattice/folded_su3.cl"

typedef struct {
    Matrix q, q2;
    lanes c0, c1;
} Powers;

typedef struct {
    Complex f[3];
} Series;

// Of Q = -i a.
INLINE Powers powers_of(Matrix a) {
    Powers p;
    FOR_ENTRIES(n) p.q.e[n] = complex_of(a.e[n].im, -a.e[n].re);
    p.q2 = times(p.q, p.q);
    p.c0 = inner(p.q, p.q2).re * ((real)1 / 3), p.c1 = trace(p.q2).re / 2;
    return p;
}

// Enough for c1 up to 1/16, 1 and 32. The last is the most that stout smearing reaches.
INLINE int terms_for(lanes c1) {
    return ANY(c1 > 1) ? 44 : ANY(c1 > 0.0625f) ? (DOUBLE ? 20 : 12) : (DOUBLE ? 13 : 8);
}

// iQ s / n
INLINE Series raised(Series s, lanes c0, lanes c1, int n) {
    const lanes factor = (lanes)((real)1 / n);
    const Series r = {{stretched(factor * c0, turned(s.f[2])),
                       stretched(factor, turned(add_turned(s.f[0], 0, stretched(c1, s.f[2])))),
                       stretched(factor, turned(s.f[1]))}};
    return r;
}

INLINE Matrix summed(Series s, Powers p) { return add_multiple(add_multiple(diagonal(s.f[0]), s.f[1], p.q), s.f[2], p.q2); }

// A large argument is halved and the result squared, so that even an unstable trajectory stays in SU(3).
INLINE Matrix exponential(Matrix a) {
    int halvings = 0;
    ROLLED for (; halvings < 40 && ANY(inner(a, a).re > 2); ++halvings) a = scaled((lanes)(0.5f), a);
    const Powers p = powers_of(a);
    Series s = {{complex_of((lanes)(1), (lanes)(0)), ZERO, ZERO}};
    ROLLED for (int n = terms_for(p.c1); n > 0; --n) s = raised(s, p.c0, p.c1, n), s.f[0].re += 1;
    Matrix m = summed(s, p);
    ROLLED while (halvings--) m = times(m, m);
    return m;
}

// exp(iQ), and its derivatives.
typedef struct {
    Series value, by_c0, by_c1;
} Slopes;

INLINE Slopes slopes_of(lanes c0, lanes c1) {
    Series s = {{complex_of((lanes)(1), (lanes)(0)), ZERO, ZERO}}, by_c0 = {{ZERO, ZERO, ZERO}}, by_c1 = by_c0;
    ROLLED for (int n = terms_for(c1); n > 0; --n) {
        by_c0 = raised(by_c0, c0, c1, n), by_c0.f[0] = add_scaled(by_c0.f[0], (real)1 / n, turned(s.f[2]));
        by_c1 = raised(by_c1, c0, c1, n), by_c1.f[1] = add_scaled(by_c1.f[1], (real)1 / n, turned(s.f[2]));
        s = raised(s, c0, c1, n), s.f[0].re += 1;
    }
    const Slopes slopes = {s, by_c0, by_c1};
    return slopes;
}

// The L in su(3) with Re tr(w^+ d exp(a)) = Re tr(L^+ da), for a = iQ.
INLINE Matrix pulled_back(Powers p, Slopes s, Matrix w) {
    // The change is Re tr(g dQ), since dc1 = tr(Q dQ) and dc0 = tr(Q^2 dQ).
    const Complex traces[3] = {conjugated(trace(w)), inner(w, p.q), inner(w, p.q2)};
    lanes by_c0 = 0, by_c1 = 0;
    UNROLL for (int k = 0; k < 3; ++k)
        by_c0 += product(traces[k], s.by_c0.f[k]).re, by_c1 += product(traces[k], s.by_c1.f[k]).re;
    // Only the Hermitian part of g counts, and that of f2 (w^+ Q + Q w^+) is that of h Q, with h = f2 w^+ + its adjoint.
    Matrix h = add_multiple(diagonal(ZERO), s.value.f[2], dagger(w));
    h = add(h, 1, dagger(h));
    Matrix g = add_multiple(add(scaled(by_c1, p.q), 1, scaled(by_c0, p.q2)), s.value.f[1], dagger(w));
    g = add(g, 1, times(h, p.q));
    FOR_ENTRIES(n) g.e[n] = turned(g.e[n]);
    return algebra_part(g);
}
