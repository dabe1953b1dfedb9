// The links and clover blocks that hop.cl and clover.cl read, in the folded layout. Each kernel covers one parity:
// `sites` of them, from place `first` of the whole lattice. dirac_setup.cl does the same for many sources.
#include "lattice/folded_su3.cl"

// `signs` has the boundary's sign of each site's time link.
KERNEL gather_links(global lanes *out, global const lanes *u, global const real *signs, GEOMETRY, uint first,
                    real spatial) {
    FOR_PLACES(place, sites) {
        ROLLED for (int direction = 0; direction < 8; ++direction) {
            const uint from = first + place, to = NEIGHBOUR(neighbours, from, direction), start = direction & 1 ? to : from;
            lanes weight = spatial;
            if (direction >= 6) weight = exchanged(LOAD_LANES(signs + start - start % WIDTH), start % WIDTH);
            set_matrix(out, place, 8, direction, scaled(-weight / 2, crossing(u, from, to, direction)));
        }
    }
}

// Without the mass term. A block is the sum of sigma_l (-spatial iF_jk +- temporal iF_l4) over cyclic j, k, l.
KERNEL build_clover(global lanes *clover, global const lanes *u, GEOMETRY, uint first, real spatial, real temporal) {
    FOR_PLACES(place, sites) {
        ROLLED for (int l = 0; l < 3; ++l) {
            Matrix magnetic, electric = diagonal(ZERO);
            ROLLED for (int in_time = 0; in_time < 2; ++in_time) {
                int along = in_time ? 2 * l : 2 * ((l + 1) % 3), across = in_time ? 6 : 2 * ((l + 2) % 3);
                Matrix q = diagonal(ZERO);
                ROLLED for (int leaf = 0; leaf < 4; ++leaf) {
                    q = add(q, 1, transporter(u, neighbours, first + place, PLAQUETTE(along, across)));
                    const int opposite = along ^ 1;
                    along = across, across = opposite;
                }
                const Complex factor = complex_of((lanes)(0), (lanes)((in_time ? temporal : -spatial) / 8));
                magnetic = electric, electric = add_multiple(diagonal(ZERO), factor, add(q, -1, dagger(q)));
            }
            ROLLED for (int block = 0; block < 2; ++block) {
                global lanes *m = &ENTRY(ENTRIES_OF(clover, place, 72), 36 * block);
                ROLLED_ON_CPU for (int n = 0; n < 9; ++n) {
                    const int a = n / 3, b = n % 3, re = 6 * a + 3 + b, im = 6 * (3 + b) + a;
                    const Complex f = add_scaled(magnetic.e[n], 1 - 2 * block, electric.e[n]);
                    const lanes packed = b >= a ? f.re : -f.im;
                    if (l == 0) ENTRY(m, re) = f.re, ENTRY(m, im) = f.im;
                    else if (l == 1) ENTRY(m, re) += f.im, ENTRY(m, im) -= f.re;
                    else ENTRY(m, 6 * a + b) = packed, ENTRY(m, 6 * (3 + a) + 3 + b) = -packed;
                }
            }
        }
    }
}

// (clover + mass_term)^-1 by sweeping each pivot, which keeps a block Hermitian, and each site's log det. That is NaN
// unless the blocks are positive.
KERNEL invert_clover(global lanes *inverse, global lanes *density, global const lanes *clover, uint sites, real mass_term) {
    FOR_PLACES(place, sites) {
        lanes logarithm = 0;
        ROLLED for (int block = 0; block < 2; ++block) {
            global const lanes *in = &ENTRY(ENTRIES_OF(clover, place, 72), 36 * block);
            global lanes *out = &ENTRY(ENTRIES_OF(inverse, place, 72), 36 * block);
            Complex m[6][6];
            ROLLED_ON_CPU for (int i = 0; i < 6; ++i) {
                m[i][i] = complex_of(ENTRY(in, 7 * i) + mass_term, (lanes)(0));
                ROLLED_ON_CPU for (int j = 0; j < 6; ++j) {
                    if (j >= i) continue;
                    m[j][i] = complex_of(ENTRY(in, 6 * j + i), ENTRY(in, 6 * i + j));
                    m[i][j] = conjugated(m[j][i]);
                }
            }
            lanes determinant = 1, least = 1;
            ROLLED_ON_CPU for (int k = 0; k < 6; ++k) {
                const lanes pivot = m[k][k].re, reciprocal = 1 / pivot;
                determinant *= pivot / mass_term, least = pivot < least ? pivot : least;
                Complex row[6];
                m[k][k] = complex_of((lanes)(-1), (lanes)(0));
                UNROLL for (int j = 0; j < 6; ++j) row[j] = m[k][j] = stretched(reciprocal, m[k][j]);
                ROLLED_ON_CPU for (int i = 0; i < 6; ++i) {
                    if (i == k) continue;
                    const Complex factor = m[i][k];
                    m[i][k] = ZERO;
                    UNROLL for (int j = 0; j < 6; ++j) ADD_PRODUCT(m[i][j], -factor.re, -factor.im, row[j]);
                }
            }
            logarithm += log(least > 0 ? determinant : (lanes)(NAN));
            ROLLED_ON_CPU for (int i = 0; i < 6; ++i)
                ROLLED_ON_CPU for (int j = 0; j < 6; ++j) ENTRY(out, 6 * i + j) = j >= i ? -m[i][j].re : -m[j][i].im;
        }
        density[place / WIDTH] = logarithm;
    }
}
