// BiCGStab's vector updates, on `count` complex numbers a source, and its scalars, which stay on the device.
// `state` is complex [entry, (re, im), source]. A source that has ended has zero coefficients, so it stays as it is.
#define SUMS 3
#include "device/sums.cl"

// The pairs of real numbers are (|r|^2, its target), (its least so far, iterations since) and (active, iterations).
enum { RHO, ALPHA, OMEGA, BETA, NORM, BEST, PROGRESS };
#define PATIENCE 500

#define FOR_SOURCES for (size_t source = get_global_id(0); source < LANES; source += get_global_size(0))
#define GET(entry) (cplx)(state[2 * (entry) * LANES + source], state[(2 * (entry) + 1) * LANES + source])
#define SET(entry, z) (state[2 * (entry) * LANES + source] = (z).x, state[(2 * (entry) + 1) * LANES + source] = (z).y)
#define SCALARS global real *state, global const real *partial, uint groups

static real total_of(global const real *partial, uint groups, int which, size_t source) {
    real sum = 0;
    for (uint group = 0; group < groups; ++group) sum += partial[(group * SUMS + which) * LANES + source];
    return sum;
}
#define TOTAL(which) total_of(partial, groups, which, source)

// Scaled first, since |b|^2 may be too small for single precision.
static cplx divided(cplx a, cplx b) {
    const real size = fabs(b.x) + fabs(b.y);
    return cmul(a / size, conjugate(b / size)) / norm2(b / size);
}

static bool is_finite(cplx z) { return isfinite(z.x) && isfinite(z.y); }

// From the sums of (shadow, v).
KERNEL find_alpha(SCALARS) {
    FOR_SOURCES {
        cplx alpha = divided(GET(RHO), (cplx)(TOTAL(0), TOTAL(1))), progress = GET(PROGRESS);
        if (progress.x == 0 || !is_finite(alpha)) alpha = 0, progress.x = 0;
        SET(ALPHA, alpha), SET(PROGRESS, progress);
    }
}

// From the sums of (r, t).
KERNEL find_omega(SCALARS) {
    FOR_SOURCES {
        cplx omega = (cplx)(TOTAL(0), -TOTAL(1)) / TOTAL(2);
        if (GET(PROGRESS).x == 0 || !is_finite(omega)) omega = 0;
        SET(OMEGA, omega);
    }
}

// From the sums of (shadow, r).
KERNEL find_beta(SCALARS) {
    FOR_SOURCES {
        const cplx rho = (cplx)(TOTAL(0), TOTAL(1)), norm = (cplx)(TOTAL(2), GET(NORM).y);
        cplx beta = cmul(divided(rho, GET(RHO)), divided(GET(ALPHA), GET(OMEGA)));
        cplx best = GET(BEST), progress = GET(PROGRESS);
        best = norm.x < best.x ? (cplx)(norm.x, 0) : (cplx)(best.x, best.y + 1);
        progress.y += progress.x;
        if (!(norm.x > norm.y && is_finite(beta) && (beta.x != 0 || beta.y != 0) && best.y < PATIENCE)) progress.x = 0;
        if (progress.x == 0) beta = 0;
        SET(RHO, rho), SET(BETA, beta), SET(NORM, norm), SET(BEST, best), SET(PROGRESS, progress);
    }
}

// r -= alpha v
KERNEL half_step(global lanes *r, global const lanes *v, global const lanes *state, uint count) {
    const Complex alpha = load(state, ALPHA);
    FOR_PARTS(item, count) {
        const Complex image = load(v, item / PARTS);
        Complex z = load(r, item / PARTS);
        ADD_PRODUCT(z, -alpha.re, -alpha.im, image);
        STORE(r, item / PARTS, z);
    }
}

// x += alpha p + omega r, then r -= omega t, and the sums of (shadow, r).
KERNEL update(global lanes *partial, global lanes *x, global lanes *r, global const lanes *p, global const lanes *t,
              global const lanes *shadow, global const lanes *state, uint count) {
    const Complex alpha = load(state, ALPHA), omega = load(state, OMEGA);
    START_SUMS
    FOR_PARTS(item, count) {
        const size_t i = item / PARTS;
        const Complex direction = load(p, i), image = load(t, i), fixed = load(shadow, i);
        Complex solution = load(x, i), residual = load(r, i);
        ADD_PRODUCT(solution, alpha.re, alpha.im, direction);
        ADD_PRODUCT(solution, omega.re, omega.im, residual);
        ADD_PRODUCT(residual, -omega.re, -omega.im, image);
        STORE(x, i, solution);
        STORE(r, i, residual);
        ADD_TO_SUMS(fixed, residual)
    }
    END_SUMS
}

// p = r + beta (p - omega v)
KERNEL redirect(global lanes *p, global const lanes *r, global const lanes *v, global const lanes *state, uint count) {
    const Complex beta = load(state, BETA), omega = load(state, OMEGA);
    FOR_PARTS(item, count) {
        const Complex image = load(v, item / PARTS);
        Complex old = load(p, item / PARTS), z = load(r, item / PARTS);
        ADD_PRODUCT(old, -omega.re, -omega.im, image);
        ADD_PRODUCT(z, beta.re, beta.im, old);
        STORE(p, item / PARTS, z);
    }
}
