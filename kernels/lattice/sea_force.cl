// The gradient of weight Re(Y^+ gamma_5 M X) with respect to the links in M, summed over many pairs X, Y.
// The clover term's part is collected as the Hermitian blocks B of dS = tr(B dA), and taken to the links once.
#include "lattice/folded_su3.cl"
#include "lattice/clover.cl"

// On the `sites` of one parity, from place `first`. `neighbours` leads into the other parity's fields.
KERNEL add_pair(global lanes *gradient, global lanes *blocks, global const lanes *x, global const lanes *y,
                global const lanes *other_x, global const lanes *other_y, global const real *signs, GEOMETRY, uint first,
                real weight, real spatial, uint with_clover) {
    FOR_PLACES(place, sites) {
        UNROLL for (int mu = 0; mu < 4; ++mu) {
            const uint ahead = NEIGHBOUR(neighbours, place, 2 * mu);
            Complex here[4][3], there[4][3];
            UNROLL for (int term = 0; term < 4; ++term) {
                project(here[term], term < 2 ? y : x, place, 2 * mu + 1, term & 1);
                project(there[term], term < 2 ? other_x : other_y, ahead, 2 * mu, term & 1);
                ALIGN(there[term], 3, ahead);
            }
            const lanes factor = -weight / 2 * (mu < 3 ? (lanes)(spatial) : LOAD_LANES(signs + first + place));
            global lanes *g = &ENTRY(ENTRIES_OF(gradient, first + place, 72), 18 * mu);
            ROLLED_ON_CPU for (int a = 0; a < 3; ++a) {
                UNROLL for (int b = 0; b < 3; ++b) {
                    Complex z = ZERO;
                    UNROLL for (int term = 0; term < 4; ++term)
                        ADD_PRODUCT(z, there[term][b].re, -there[term][b].im, here[term][a]);
                    store(g, 3 * a + b, add_turned(load(g, 3 * a + b), 0, stretched(factor, z)));
                }
            }
        }
        ROLLED for (int chirality = 0; chirality < 2 * (int)with_clover; ++chirality) {
            global lanes *m = BLOCK_OF(blocks, first + place, chirality);
            const real factor = chirality ? -weight : weight;
            ROLLED for (int i = 0; i < 6; ++i) {
                const Complex xi = COMPONENT(x, place, 6 * chirality + i), yi = COMPONENT(y, place, 6 * chirality + i);
                ENTRY(m, 7 * i) += factor * overlap(xi, yi);
                ROLLED for (int j = i + 1; j < 6; ++j) {
                    const Complex xj = COMPONENT(x, place, 6 * chirality + j);
                    Complex z = product(xi, conjugated(COMPONENT(y, place, 6 * chirality + j)));
                    ADD_PRODUCT(z, xj.re, -xj.im, yi);
                    ENTRY(m, 6 * i + j) += factor / 2 * z.re, ENTRY(m, 6 * j + i) += factor / 2 * z.im;
                }
            }
        }
    }
}

// weight log det Ao has B = weight Ao^-1.
KERNEL add_determinant(global lanes *blocks, global const lanes *inverse, uint sites, real weight) {
    const size_t numbers = (size_t)sites / WIDTH * 72;
    FOR_EACH(i, numbers) blocks[numbers + i] += weight * inverse[i];
}

INLINE Complex block_entry(global const lanes *m, int i, int j) {
    if (i == j) return complex_of(ENTRY(m, 7 * i), (lanes)(0));
    const lanes above = ENTRY(m, 6 * min(i, j) + max(i, j)), below = ENTRY(m, 6 * max(i, j) + min(i, j));
    return complex_of(above, i < j ? below : -below);
}

// The T of dS = Re tr(T dQ), with Q the four leaves in the planes yz, zx, xy, xt, yt, zt.
KERNEL spin_traces(global lanes *out, global const lanes *blocks, uint sites, real spatial, real temporal) {
    FOR_PLACES(place, sites) {
        ROLLED for (int n = 0; n < 9; ++n) {
            const int a = n / 3, b = n % 3;
            Complex traces[2][3];
            UNROLL for (int chirality = 0; chirality < 2; ++chirality) {
                global const lanes *m = BLOCK_OF(blocks, place, chirality);
                const Complex upper = block_entry(m, a, 3 + b), lower = block_entry(m, 3 + a, b);
                traces[chirality][0] = add_turned(upper, 0, lower);
                traces[chirality][1] = turned(add_turned(upper, 2, lower));
                traces[chirality][2] = add_turned(block_entry(m, a, b), 2, block_entry(m, 3 + a, 3 + b));
            }
            UNROLL for (int plane = 0; plane < 6; ++plane) {
                const Complex both = add_turned(traces[0][plane % 3], plane < 3 ? 0 : 2, traces[1][plane % 3]);
                const lanes factor = (lanes)((plane < 3 ? -spatial : temporal) / 4);
                store(ENTRIES_OF(out, place, 108), 9 * plane + n, stretched(factor, turned(both)));
            }
        }
    }
}

// A plaquette is a leaf of each of its corners, so each staple has T inserted at each of its four sites.
KERNEL add_clover(global lanes *gradient, global const lanes *traces, global const lanes *u, GEOMETRY) {
    FOR_PLACES(place, sites) {
        ROLLED for (int pair = 0; pair < 32; ++pair) {
            const int mu = pair / 8, side = pair % 8, nu = side / 2;
            if (nu == mu) continue;
            const int plane = mu == 3 || nu == 3 ? mu + nu : 3 - mu - nu;
            const bool from_nu_to_mu = mu == 3 || (nu < 3 && mu == (nu + 1) % 3);
            uint from = place, to = NEIGHBOUR(neighbours, place, side);
            Matrix plain = crossing(u, from, to, side), changed = times(matrix_at(traces, place, 6, plane), plain);
            ROLLED for (uint path = STAPLE(side, 2 * mu) >> 4;; path >>= 4) {
                changed = add(changed, 1, times(plain, matrix_at(traces, to, 6, plane)));
                if (!path) break;
                from = to, to = NEIGHBOUR(neighbours, from, path & 7);
                const Matrix link = crossing(u, from, to, path & 7);
                changed = times(changed, link), plain = times(plain, link);
            }
            ADD_TO_LINK(gradient, place, mu, from_nu_to_mu == (side & 1) ? -1 : 1, changed);
        }
    }
}
