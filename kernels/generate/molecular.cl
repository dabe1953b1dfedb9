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
