// GMRES on 1 - K whose scalars stay on the device. `basis` is [vector, count], and its vectors are only nearly of unit
// length. A source that has ended has zero factors, so its further vectors are zero.
#define SUMS 2
#include "device/sums.cl"

// `state` is complex [entry, source]. HEAD is (active, steps), and SIZES is (the residual to reach, |w| once orthogonal).
enum { HEAD, SIZES, LENGTH, COSINE = LENGTH + MOST + 1, SINE = COSINE + MOST, RIGHT = SINE + MOST, COLUMN = RIGHT + MOST + 1 };
#define AT(entry) state[(entry) * LANES + source]
#define UPPER(row, column) AT(COLUMN + (column) * MOST + (row))
#define FOR_SOURCES for (size_t source = get_global_id(0); source < LANES; source += get_global_size(0))
#define TOTAL(i) totals[(i) * LANES + source]
#define SET_FACTOR(i, z) (factors[2 * (i) * LANES + source] = (z).x, factors[(2 * (i) + 1) * LANES + source] = (z).y)

// The sums of v^+ w for the first `used` vectors, and then of |w|^2. Each takes the same number of work-groups.
KERNEL overlaps(global lanes *partial, global const lanes *w, global const lanes *basis, uint used, uint count) {
    const size_t each = get_global_size(0) / (used + 1), vector = get_global_id(0) / each;
    const Share share = {get_global_id(0) % each, each};
    global const lanes *v = vector < used ? basis + vector * count * 2 * PARTS : w;
    START_SUMS
    FOR_SHARE(share, item, (ulong)count * PARTS) {
        const Complex y = load(v, item / PARTS), z = load(w, item / PARTS);
        ADD_INNER(0, y, z);
        COUNT_TERM
    }
    END_SUMS
}

KERNEL add_up(global cplx *totals, global const real *partial, uint sums, uint groups) {
    FOR_EACH(item, sums * LANES) {
        global const real *own = partial + item / LANES * groups * SUMS * LANES + item % LANES;
        cplx total = 0;
        for (uint group = 0; group < groups; ++group) total += (cplx)(own[group * SUMS * LANES], own[(group * SUMS + 1) * LANES]);
        totals[item] = total;
    }
}

// out = f0 w + f1 v0 + ... over `used` vectors, with f0 real; f0 = 0 clears even a NaN. It is the next vector too.
KERNEL combine(global lanes *partial, global lanes *out, global const lanes *w, global lanes *basis,
               global const lanes *factors, uint used, uint count) {
    const lanes keep = load(factors, 0).re;
    START_SUMS
    FOR_PARTS(item, count) {
        const size_t i = item / PARTS;
        Complex z = load(w, i);
        z.re = keep != 0 ? keep * z.re : 0, z.im = keep != 0 ? keep * z.im : 0;
        for (size_t vector = 0; vector < used; ++vector) {
            const Complex f = load(factors, 1 + vector), y = load(basis, vector * count + i);
            ADD_PRODUCT(z, f.re, f.im, y);
        }
        STORE(out, i, z);
        STORE(basis, (size_t)used * count + i, z);
        ADD_NORM(0, z);
        COUNT_TERM
    }
    END_SUMS
}

// Both are from a source's |source|^2.
KERNEL aim(global cplx *state, global const cplx *totals, real reduction) {
    FOR_SOURCES AT(SIZES) = (cplx)(reduction * sqrt(TOTAL(0).x), 0);
}

KERNEL begin(global cplx *state, global const cplx *totals) {
    FOR_SOURCES {
        const real length = sqrt(TOTAL(0).x);
        AT(HEAD) = (cplx)(length > 0 && isfinite(length) ? 1 : 0, 0);
        AT(LENGTH) = AT(RIGHT) = (cplx)(length, 0);
    }
}

// From the overlaps of w = K v_j: the factors that orthonormalise it, and the Hessenberg column down to its diagonal.
KERNEL orthogonalise(global cplx *state, global real *factors, global const cplx *totals, uint j) {
    FOR_SOURCES {
        const real whole = TOTAL(j + 1).x;
        if (!isfinite(whole)) AT(HEAD) = (cplx)(0, AT(HEAD).y);
        const bool active = AT(HEAD).x != 0;
        real left = whole;
        for (uint i = 0; active && i <= j; ++i) left -= norm2(TOTAL(i) / AT(LENGTH + i).x);
        const real rest = sqrt(fmax(left, 1e-6f * whole)), scale = active && rest > 0 ? 1 / rest : 0;
        SET_FACTOR(0, (cplx)(scale, 0));
        for (uint i = 0; i <= j; ++i) {
            const cplx overlap = active ? TOTAL(i) / AT(LENGTH + i).x : (cplx)(0);
            const cplx factor = active ? -scale * overlap / AT(LENGTH + i).x : (cplx)(0);
            SET_FACTOR(1 + i, factor);
            if (active) UPPER(i, j) = (cplx)(i == j ? 1 : 0, 0) - overlap / AT(LENGTH + j).x;
        }
        AT(SIZES) = (cplx)(AT(SIZES).x, rest);
    }
}

// From |v_j+1|^2: Givens rotations make the column upper triangular, and leave the residual in RIGHT.
KERNEL triangulate(global cplx *state, global const cplx *totals, uint j) {
    FOR_SOURCES {
        if (AT(HEAD).x == 0) continue;
        const real length = sqrt(TOTAL(0).x), below = -length * AT(SIZES).y / AT(LENGTH + j).x;
        cplx top = UPPER(0, j);
        for (uint i = 0; i < j; ++i) {
            const cplx next = UPPER(i + 1, j), cosine = AT(COSINE + i);
            const real sine = AT(SINE + i).x;
            UPPER(i, j) = cmul(conjugate(cosine), top) + sine * next;
            top = cmul(cosine, next) - sine * top;
        }
        const real diagonal = sqrt(norm2(top) + below * below);
        if (!(diagonal > 0 && isfinite(diagonal))) {
            AT(HEAD) = (cplx)(0, j);
            continue;
        }
        const cplx right = AT(RIGHT + j), residual = -below / diagonal * right;
        AT(COSINE + j) = top / diagonal, AT(SINE + j) = (cplx)(below / diagonal, 0), UPPER(j, j) = (cplx)(diagonal, 0);
        AT(RIGHT + j) = cmul(conjugate(top / diagonal), right), AT(RIGHT + j + 1) = residual;
        AT(LENGTH + j + 1) = (cplx)(length, 0);
        AT(HEAD) = (cplx)(sqrt(norm2(residual)) > AT(SIZES).x ? 1 : 0, j + 1);
    }
}

// The factors of the solution, for `used` vectors.
KERNEL back_substitute(global cplx *state, global real *factors, uint used) {
    FOR_SOURCES {
        const int steps = AT(HEAD).y;
        for (uint i = 0; i <= used; ++i) SET_FACTOR(i, (cplx)(0));
        for (int i = steps - 1; i >= 0; --i) {
            cplx y = AT(RIGHT + i);
            for (int k = i + 1; k < steps; ++k) y -= cmul(UPPER(i, k), AT(RIGHT + k));
            AT(RIGHT + i) = y /= UPPER(i, i).x;
            y /= AT(LENGTH + i).x;
            SET_FACTOR(1 + i, y);
        }
    }
}
