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
static Matrix field_strength(global const Matrix *u, int4 site, int mu, int nu, int4 L) {
    Matrix q = diagonal((cplx)(0));
    for (int sign = -1; sign < 2; sign += 2) {
        q = add(q, 1, plaquette(u, site, mu, sign, nu, sign, L));
        q = add(q, 1, plaquette(u, site, nu, sign, mu, -sign, L));
    }
    return scaled((cplx)(0, 0.125f), add(q, -1, dagger(q)));
}

static void store_block(global real *out, cplx m[6][12], int first) {
    for (int i = 0; i < 6; ++i)
        for (int j = 0; j < 6; ++j) out[6 * i + j] = j >= i ? m[i][first + j].x : m[j][first + i].y;
}

// [m, 1] -> [1, m^-1] by Gauss-Jordan with pivoting: a large clover term need not be positive.
static void invert(cplx m[6][12]) {
    for (int column = 0; column < 6; ++column) {
        int best = column;
        for (int i = column + 1; i < 6; ++i)
            if (norm2(m[i][column]) > norm2(m[best][column])) best = i;
        const cplx reciprocal = conjugate(m[best][column]) / norm2(m[best][column]);
        for (int j = column; j < 12; ++j) {
            const cplx entry = m[best][j];
            m[best][j] = m[column][j];
            m[column][j] = cmul(reciprocal, entry);
        }
        for (int i = 0; i < 6; ++i) {
            const cplx factor = m[i][column];
            if (i != column)
                for (int j = column; j < 12; ++j) m[i][j] -= cmul(factor, m[column][j]);
        }
    }
}

// In the chiral basis gamma_j gamma_k = i sigma_l and gamma_l gamma_4 = -+ i sigma_l, for cyclic j, k, l.
KERNEL build_clover(global real *clover, global real *inverse, global const Matrix *u, global const uint *sites,
                    uint count, int4 L, real mass_term, real spatial, real temporal) {
    FOR_EACH(item, count) {
        const int4 site = site_at(sites[item], L);
        Matrix field[2][3];
        for (int l = 0; l < 3; ++l) {
            Matrix magnetic = diagonal((cplx)(0)), electric = magnetic;
            if (spatial != 0) magnetic = add(magnetic, -spatial, field_strength(u, site, (l + 1) % 3, (l + 2) % 3, L));
            if (temporal != 0) electric = field_strength(u, site, l, 3, L);
            field[0][l] = add(magnetic, temporal, electric);
            field[1][l] = add(magnetic, -temporal, electric);
        }
        for (int block = 0; block < 2; ++block) {
            cplx m[6][12];
            for (int a = 0; a < 3; ++a) {
                for (int b = 0; b < 3; ++b) {
                    const cplx x = field[block][0].e[a][b], y = field[block][1].e[a][b], z = field[block][2].e[a][b];
                    const cplx unit = (cplx)(a == b ? mass_term : 0, 0);
                    m[a][b] = unit + z, m[a][3 + b] = x - times_i(y);
                    m[3 + a][b] = x + times_i(y), m[3 + a][3 + b] = unit - z;
                }
            }
            for (int i = 0; i < 6; ++i)
                for (int j = 0; j < 6; ++j) m[i][6 + j] = (cplx)(i == j ? 1 : 0, 0);
            store_block(clover + 72 * item + 36 * block, m, 0);
            invert(m);
            store_block(inverse + 72 * item + 36 * block, m, 6);
        }
    }
}
