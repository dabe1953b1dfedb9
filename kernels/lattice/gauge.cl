// Measuring and smearing a gauge field.
#include "lattice/su3.cl"

// For each line of sites along x: the sums of the real traces of spatial plaquettes, temporal plaquettes and links,
// the largest distance of a link from SU(3), infinite for a NaN, and the number of links that are left out of that
// because they are zero, as at an open boundary.
KERNEL measure(global real *out, global const Matrix *u, int4 L) {
    FOR_EACH(line, L.y * L.z * L.w) {
        real spatial = 0, temporal = 0, traces = 0, worst = 0, zeros = 0;
        for (int x = 0; x < L.x; ++x) {
            const int4 site = site_at(line * L.x + x, L);
            for (int mu = 0; mu < 4; ++mu) {
                for (int nu = 0; nu < mu; ++nu) {
                    const real loop = trace(plaquette(u, site, mu, 1, nu, 1, L)).x;
                    if (mu == 3) temporal += loop;
                    else spatial += loop;
                }
                const Matrix m = link(u, site, mu, L);
                const Matrix defect = add(times(m, dagger(m)), -1, diagonal((cplx)(1, 0)));
                real distance = norm2(determinant(m) - (cplx)(1, 0));
                FOR_ENTRIES(i, j) distance += norm2(defect.e[i][j]);
                bool zero = true;
                FOR_ENTRIES(i, j) zero &= m.e[i][j].x == 0 && m.e[i][j].y == 0;
                if (zero) zeros += 1, distance = 0;
                worst = isnan(distance) ? INFINITY : distance > worst ? distance : worst;
                traces += trace(m).x;
            }
        }
        out[5 * line] = spatial, out[5 * line + 1] = temporal, out[5 * line + 2] = traces;
        out[5 * line + 3] = sqrt(worst), out[5 * line + 4] = zeros;
    }
}

KERNEL cold_start(global Matrix *u, uint count) {
    FOR_EACH(i, count) u[i] = diagonal((cplx)(1, 0));
}

KERNEL reunitarise(global Matrix *u, uint count) {
    FOR_EACH(i, count) u[i] = reunitarised(u[i]);
}

// exp(iQ) for traceless Hermitian Q. With Q^3 = c0 + c1 Q the Taylor series is summed as f0 + f1 Q + f2 Q^2, which,
// unlike the closed form, has no special case at Q = 0 or at equal eigenvalues.
static Matrix exp_i(Matrix q) {
    const Matrix q2 = times(q, q);
    const real c0 = determinant(q).x, c1 = trace(q2).x / 2;
    cplx f0 = (cplx)(1, 0), f1 = 0, f2 = 0;
    for (int n = c1 < 1 ? 20 : 44; n > 0; --n) {
        const real factor = (real)1 / n;
        const cplx g0 = c0 * f2, g1 = f0 + c1 * f2, g2 = f1;
        f0 = (cplx)(1, 0) + factor * times_i(g0), f1 = factor * times_i(g1), f2 = factor * times_i(g2);
    }
    return add(add(diagonal(f0), 1, scaled(f1, q)), 1, scaled(f2, q2));
}

// One step of spatial stout smearing (hep-lat/0311018); time links are copied.
KERNEL stout(global Matrix *out, global const Matrix *u, int4 L, real rho) {
    FOR_EACH(index, (size_t)L.x * L.y * L.z * L.w) {
        const int4 site = site_at(index, L);
        for (int mu = 0; mu < 3; ++mu) {
            Matrix sum = diagonal((cplx)(0));
            for (int turn = 1; turn < 3; ++turn) sum = add(sum, rho, staples(u, site, mu, (mu + turn) % 3, L));
            const Matrix old = u[4 * index + mu], omega = times(sum, dagger(old));
            const Matrix q = scaled((cplx)(0, 0.5f), add(dagger(omega), -1, omega));
            out[4 * index + mu] = times(exp_i(add(q, -1, diagonal(trace(q) / 3))), old);
        }
        out[4 * index + 3] = u[4 * index + 3];
    }
}

// For each line of sites along x: the sum of the real traces of the three spatial square loops from each site.
KERNEL square_loops(global real *out, global const Matrix *u, int4 L, uint side) {
    FOR_EACH(line, L.y * L.z * L.w) {
        real sum = 0;
        for (int item = 0; item < 3 * L.x; ++item) {
            int4 site = site_at(line * L.x + item / 3, L);
            Matrix loop = diagonal((cplx)(1, 0));
            for (int leg = 0; leg < 4; ++leg)
                for (uint step = 0; step < side; ++step)
                    loop = times(loop, walk(u, &site, (item + leg % 2) % 3, leg < 2 ? 1 : -1, L));
            sum += trace(loop).x;
        }
        out[line] = sum;
    }
}
