// A step of spatial stout smearing, V = exp([rho C U^+ in su(3)]) U with C the staples, and the chain rule through it.
#include "lattice/folded_exp.cl"

INLINE Matrix weighted_loops(global const lanes *u, global const uint *neighbours, uint place, int mu, real rho) {
    Matrix sum = diagonal(ZERO);
    ROLLED for (int side = 0; side < 6; ++side)
        if (side / 2 != mu) sum = add(sum, rho, transporter(u, neighbours, place, STAPLE(side, 2 * mu)));
    return times(sum, dagger(LINK(u, place, mu)));
}

KERNEL smear(global lanes *out, global const lanes *u, GEOMETRY, real rho) {
    FOR_PLACES(place, sites) {
        ROLLED for (int mu = 0; mu < 4; ++mu) {
            Matrix m = LINK(u, place, mu);
            if (mu < 3) m = times(exponential(algebra_part(weighted_loops(u, neighbours, place, mu, rho))), m);
            SET_LINK(out, place, mu, m);
        }
    }
}

// Turns the gradient with respect to V into that with respect to U at fixed C, and gives the one with respect to C.
KERNEL through_link(global lanes *gradient, global lanes *by_staples, global const lanes *u, GEOMETRY, real rho) {
    FOR_PLACES(place, sites) {
        ROLLED for (int mu = 0; mu < 3; ++mu) {
            // What the series does not need waits in memory, and leaves it a GPU's registers.
            const Matrix omega = weighted_loops(u, neighbours, place, mu, rho);
            SET_LINK(by_staples, place, mu, omega);
            const Powers p = powers_of(algebra_part(omega));
            const Slopes slopes = slopes_of(p.c0, p.c1);
            const Matrix w = times(LINK(gradient, place, mu), dagger(LINK(u, place, mu)));
            SET_LINK(gradient, place, mu, times(dagger(summed(slopes.value, p)), w));
            const Matrix lambda = pulled_back(p, slopes, w);
            const Matrix both = add(LINK(gradient, place, mu), -1, times(lambda, LINK(by_staples, place, mu)));
            const Matrix link = LINK(u, place, mu);
            SET_LINK(gradient, place, mu, times(both, link));
            SET_LINK(by_staples, place, mu, scaled((lanes)(rho), times(lambda, link)));
        }
    }
}

// Adds the part that comes through other links' C: each staple, with each of its links in turn from `by_staples`.
KERNEL through_staples(global lanes *gradient, global const lanes *by_staples, global const lanes *u, GEOMETRY) {
    FOR_PLACES(place, sites) {
        ROLLED for (int pair = 0; pair < 18; ++pair) {
            const int mu = pair / 6, side = pair % 6;
            if (side / 2 == mu) continue;
            uint from = place, to = NEIGHBOUR(neighbours, place, side);
            Matrix plain = crossing(u, from, to, side), changed = crossing(by_staples, from, to, side);
            ROLLED for (uint path = STAPLE(side, 2 * mu) >> 4; path; path >>= 4) {
                from = to, to = NEIGHBOUR(neighbours, from, path & 7);
                const Matrix link = crossing(u, from, to, path & 7);
                changed = add(times(changed, link), 1, times(plain, crossing(by_staples, from, to, path & 7)));
                if (path >> 4) plain = times(plain, link);
            }
            ADD_TO_LINK(gradient, place, mu, 1, changed);
        }
    }
}
