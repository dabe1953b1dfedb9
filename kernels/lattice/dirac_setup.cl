// The links and clover blocks of one parity, in the form that dirac.cl reads. `sites` lists that parity's sites.
#include "lattice/su3.cl"

// The time links that start on the slice `last` of `u` cross the boundary.
KERNEL gather_links(global Matrix *out, global const Matrix *u, global const uint *sites, uint count, int4 L,
                    real spatial, real boundary, uint last) {
    FOR_EACH(item, count) {
        for (int mu = 0; mu < 4; ++mu) {
            for (int back = 0; back < 2; ++back) {
                int4 site = site_at(sites[item], L);
                const bool crosses = (site.w + L.w - back) % L.w == last;
                const real weight = -(mu < 3 ? spatial : crosses ? boundary : 1) / 2;
                out[8 * item + 2 * mu + back] = scaled((cplx)(weight, 0), walk(u, &site, mu, 1 - 2 * back, L));
            }
        }
    }
}

// i F_mu,nu, which is Hermitian.
CALLED Matrix field_strength(global const Matrix *u, int4 site, int mu, int nu, int4 L) {
    Matrix q = diagonal((cplx)(0));
    ROLLED for (int leaf = 0; leaf < 4; ++leaf) {
        const int sign = leaf < 2 ? -1 : 1;
        q = add(q, 1, plaquette(u, site, leaf % 2 ? nu : mu, sign, leaf % 2 ? mu : nu, leaf % 2 ? -sign : sign, L));
    }
    return scaled((cplx)(0, 0.125f), add(q, -1, dagger(q)));
}

INLINE void swap(cplx *a, cplx *b) {
    const cplx held = *a;
    *a = *b, *b = held;
}

#define FOR_SIX(i) UNROLL for (int i = 0; i < 6; ++i)

// Gauss-Jordan in place, with pivoting: a large clover term need not be positive. clover.cl has the blocks' form.
// Rows and columns move up by one after each step, so that all indices are constants and m can stay in registers.
INLINE void invert(global real *out, global const real *in) {
    cplx m[6][6];
    FOR_SIX(i) FOR_SIX(j)
        m[i][j] = j > i ? (cplx)(in[6 * i + j], in[6 * j + i]) : (cplx)(in[6 * j + i], j < i ? -in[6 * i + j] : 0);
    uint order = 0x543210;  // four bits for each row: the one that it was at first
    ROLLED for (int k = 0; k < 6; ++k) {
        real largest = norm2(m[0][0]);
        int pivot = 0;
        FOR_SIX(i) if (i && i + k < 6 && norm2(m[i][0]) > largest) largest = norm2(m[i][0]), pivot = i;
        FOR_SIX(i) if (i && i == pivot) FOR_SIX(j) swap(&m[i][j], &m[0][j]);
        const uint differing = (order >> 4 * k ^ order >> 4 * (k + pivot)) & 15;
        order ^= differing << 4 * k | differing << 4 * (k + pivot);
        const cplx reciprocal = conjugate(m[0][0]) / largest;
        cplx row[6];
        FOR_SIX(j) row[j] = cmul(reciprocal, j < 5 ? m[0][(j + 1) % 6] : (cplx)(1, 0));
        UNROLL for (int i = 1; i < 6; ++i)
            FOR_SIX(j) m[i - 1][j] = (j < 5 ? m[i][(j + 1) % 6] : (cplx)(0)) - cmul(m[i][0], row[j]);
        FOR_SIX(j) m[5][j] = row[j];
    }
    FOR_SIX(j) {
        const int column = order >> 4 * j & 15;
        FOR_SIX(i) {
            if (column >= i) out[6 * i + column] = m[i][j].x;
            if (column > i) out[6 * column + i] = m[i][j].y;
        }
    }
}

// In the chiral basis gamma_j gamma_k = i sigma_l and gamma_l gamma_4 = -+ i sigma_l, for cyclic j, k, l.
KERNEL build_clover(global real *clover, global real *inverse, global const Matrix *u, global const uint *sites,
                    uint count, int4 L, real mass_term, real spatial, real temporal) {
    FOR_EACH(item, count) {
        const int4 site = site_at(sites[item], L);
        ROLLED for (int l = 0; l < 3; ++l) {
            Matrix magnetic = diagonal((cplx)(0)), electric = magnetic;
            if (spatial != 0) magnetic = add(magnetic, -spatial, field_strength(u, site, (l + 1) % 3, (l + 2) % 3, L));
            if (temporal != 0) electric = field_strength(u, site, l, 3, L);
            ROLLED for (int block = 0; block < 2; ++block) {
                const Matrix field = add(magnetic, block ? -temporal : temporal, electric);
                global real *m = clover + 72 * item + 36 * block;
                FOR_ENTRIES(a, b) {
                    const cplx f = field.e[a][b];
                    const int re = 6 * a + 3 + b, im = 6 * (3 + b) + a;
                    const real unit = a == b ? mass_term : 0, packed = b >= a ? f.x : field.e[b][a].y;
                    if (l == 0) m[re] = f.x, m[im] = f.y;
                    else if (l == 1) m[re] += f.y, m[im] -= f.x;
                    else m[6 * a + b] = unit + packed, m[6 * (3 + a) + 3 + b] = unit - packed;
                }
            }
        }
        ROLLED for (int block = 0; block < 2; ++block) invert(inverse + 72 * item + 36 * block, clover + 72 * item + 36 * block);
    }
}
