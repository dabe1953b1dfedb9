// The steps of molecular dynamics: dU/dt = c P U and dP/dt = -(c/2) [G U^+ in su(3)], with the kinetic energy tr P^+ P.
// G is the action's gradient, dS = Re tr(G^+ dU). c is 1 for spatial links and `temporal` for the others.
// With NARROW, forces are in single precision, and links and momenta in double.
#include "lattice/folded_exp.cl"

#if NARROW
#define FORCE_LANES OF_WIDTH(float)
#else
#define FORCE_LANES OF_WIDTH(REAL)
#endif

// Projects the momenta on su(3), which leaves Gaussian ones Gaussian, and gives each site's kinetic energy.
KERNEL kinetic(global lanes *density, global lanes *p, uint sites) {
    FOR_PLACES(place, sites) {
        lanes sum = 0;
        ROLLED for (int mu = 0; mu < 4; ++mu) {
            const Matrix m = algebra_part(LINK(p, place, mu));
            SET_LINK(p, place, mu, m);
            sum += inner(m, m).re;
        }
        density[place / WIDTH] = sum;
    }
}

// `density` gets the size of dP/dt, squared.
KERNEL kick(global lanes *p, global lanes *density, global const lanes *u, global const FORCE_LANES *gradient, uint sites,
            real step, real temporal) {
    FOR_PLACES(place, sites) {
        lanes sum = 0;
        ROLLED for (int mu = 0; mu < 4; ++mu) {
            global const FORCE_LANES *own = &ENTRY(ENTRIES_OF(gradient, place, 72), 18 * mu);
            Matrix g;
            FOR_ENTRIES(n) {
                g.e[n].re = JOIN(convert_, OF_WIDTH(REAL))(ENTRY(own, 2 * n));
                g.e[n].im = JOIN(convert_, OF_WIDTH(REAL))(ENTRY(own, 2 * n + 1));
            }
            const Matrix force = algebra_part(times(g, dagger(LINK(u, place, mu))));
            const real factor = (mu == 3 ? temporal : 1) / 2;
            ADD_TO_LINK(p, place, mu, -step * factor, force);
            sum += factor * factor * inner(force, force).re;
        }
        density[place / WIDTH] = sum;
    }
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
    UNROLL for (int k = 0; k < 3; ++k) {
        const int i = (k + 1) % 3, j = (k + 2) % 3;
        m.e[6 + k] = conjugated(add_turned(product(m.e[i], m.e[3 + j]), 2, product(m.e[j], m.e[3 + i])));
    }
    return m;
}

// With NARROW, `rounded` gets a copy for the forces.
KERNEL drift(global lanes *u, global FORCE_LANES *rounded, global const lanes *p, uint sites, real step, real temporal,
             uint last) {
    FOR_PLACES(place, sites) {
        ROLLED for (int mu = 0; mu < 4; ++mu) {
            const Matrix turn = exponential(scaled((lanes)(mu == 3 ? step * temporal : step), LINK(p, place, mu)));
            Matrix m = times(turn, LINK(u, place, mu));
            if (last) m = reunitarised(m);
            SET_LINK(u, place, mu, m);
#if NARROW
            global FORCE_LANES *own = &ENTRY(ENTRIES_OF(rounded, place, 72), 18 * mu);
            FOR_ENTRIES(n) {
                ENTRY(own, 2 * n) = JOIN(convert_, FORCE_LANES)(m.e[n].re);
                ENTRY(own, 2 * n + 1) = JOIN(convert_, FORCE_LANES)(m.e[n].im);
            }
#endif
        }
    }
}
