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
CALLED Matrix exp_i(Matrix q) {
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

// `sum` is that of the link's weighted staples.
INLINE Matrix smeared(Matrix old, Matrix sum) {
    const Matrix omega = times(sum, dagger(old)), q = scaled((cplx)(0, 0.5f), add(dagger(omega), -1, omega));
    return times(exp_i(add(q, -1, diagonal(trace(q) / 3))), old);
}

// One step of spatial stout smearing (hep-lat/0311018); time links are copied.
#if VECTORISED
KERNEL stout(global Matrix *out, global const Matrix *u, int4 L, real rho) {
    FOR_EACH(index, (size_t)L.x * L.y * L.z * L.w) {
        const int4 site = site_at(index, L);
        for (int mu = 0; mu < 3; ++mu) {
            Matrix sum = diagonal((cplx)(0));
            for (int turn = 1; turn < 3; ++turn) sum = add(sum, rho, staples(u, site, mu, (mu + turn) % 3, L));
            out[4 * index + mu] = smeared(u[4 * index + mu], sum);
        }
        out[4 * index + 3] = u[4 * index + 3];
    }
}
#else
// A work-item has one link. Its group moves all their matrices through `tile`, with neighbours on neighbouring entries.
KERNEL stout(global cplx *out, global const cplx *u, int4 L, real rho) {
    local cplx tile[9 * GROUP_SIZE];
    local uint wanted[GROUP_SIZE];
    const uint me = get_local_id(0), count = 4 * (uint)(L.x * L.y * L.z * L.w);
    for (uint first = get_group_id(0) * GROUP_SIZE; first < count; first += get_global_size(0)) {
        const uint own = min(first + me, count - 1), mu = own % 4;
        int4 site = site_at(own / 4, L);
        Matrix sum = diagonal((cplx)(0)), staple = sum, m;
        // Four staples of three links, and then the link itself.
        ROLLED for (int n = 0; n < 13; ++n) {
            const int leg = n % 3, sign = leg == 1 || (n / 3 % 2 == 0) == (leg == 0) ? 1 : -1;
            const int nu = leg == 1 ? mu : (mu + 1 + n / 6) % 3;
            const int4 from = leg ? site : site_at(own / 4, L);
            site = moved(from, nu, sign, L);
            wanted[me] = n == 12 || mu == 3 ? own : 4 * (uint)index_of(sign > 0 ? from : site, L) + nu;
            barrier(CLK_LOCAL_MEM_FENCE);
            for (uint i = me; i < 9 * GROUP_SIZE; i += GROUP_SIZE) tile[i] = u[9 * (size_t)wanted[i / 9] + i % 9];
            barrier(CLK_LOCAL_MEM_FENCE);
            FOR_ENTRIES(i, j) m.e[i][j] = tile[9 * me + 3 * i + j];
            if (sign < 0) m = dagger(m);
            if (leg) staple = times(staple, m);
            else staple = m;
            if (leg == 2) sum = add(sum, rho, staple);
        }
        if (mu < 3) m = smeared(m, sum);
        FOR_ENTRIES(i, j) tile[9 * me + 3 * i + j] = m.e[i][j];
        barrier(CLK_LOCAL_MEM_FENCE);
        for (uint i = me; i < 9 * min((uint)GROUP_SIZE, count - first); i += GROUP_SIZE) out[9 * (size_t)first + i] = tile[i];
    }
}
#endif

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
