// Q = gamma_5 (Ae - D Ao^-1 D) on the even sites, and conjugate gradients for (Q^2 + shift) x = b with many shifts at
// once (Jegerlehner, hep-lat/9612014). Shifts ascend. All scalars stay on the device.
#include "lattice/folded.cl"
#include "lattice/hop.cl"

#define ODD_HALF global const lanes *odd_links, global const uint *odd_neighbours, global const lanes *inverse
#define EVEN_HALF global const lanes *even_links, global const uint *even_neighbours, global const lanes *clover, real mass_term
#define ODD_ARGUMENTS odd_links, odd_neighbours, inverse
#define EVEN_ARGUMENTS even_links, even_neighbours, clover, mass_term

// `state` has these, and then a row for each shift. `counts` has the shifts that have not converged, those that the
// latest step updates, the iterations, and the tasks of `iterate`.
// `steps` records alpha and beta, from which the spectrum follows.
enum { NORM, TARGET, ALPHA, LAST_ALPHA, BETA, FIRST_ROW };
enum { SHIFT, ZETA, LAST_ZETA, OWN_ALPHA, OWN_BETA, ROW };
enum { OPEN, UPDATED, ITERATIONS, OPENED, TAKEN, ENDED, STOPPED };
#define SCALARS global real *state, global uint *counts, global real *partial, global real *steps, uint groups

// Each work-group leaves WIDTH numbers, which are added up in a fixed order.
#if VECTORISED
#define SCRATCH
#define REDUCE(sum) STORE_LANES(sum, partial + get_group_id(0) * WIDTH);
#else
#define SCRATCH local real scratch[GROUP_SIZE];
#define REDUCE(sum)                                              \
    const uint me = get_local_id(0);                             \
    scratch[me] = sum;                                           \
    for (uint apart = GROUP_SIZE / 2; apart > 0; apart /= 2) {   \
        barrier(CLK_LOCAL_MEM_FENCE);                            \
        if (me < apart) scratch[me] += scratch[me + apart];      \
    }                                                            \
    if (me == 0) partial[get_group_id(0)] = scratch[0];
#endif

INLINE real total_of(global const real *partial, uint groups) {
    real sum = 0;
    ROLLED for (uint i = 0; i < groups * WIDTH; ++i) sum += partial[i];
    return sum;
}

// out = -Ao^-1 D in, which completes `in` to a field that M takes to zero on the odd sites.
INLINE void complete(global lanes *out, global const lanes *in, ODD_HALF, uint sites, Share share) {
    FOR_PLACES_OF(share, place, sites) {
        Products products;
        hop(products, in, odd_links, odd_neighbours, sites, place);
        UNROLL for (int chirality = 0; chirality < 2; ++chirality) {
            Complex sum[6];
            collect(sum, products, chirality);
            UNROLL for (int i = 0; i < 6; ++i) {
                const Complex z = block_row(BLOCK_OF(inverse, place, chirality), sum, i);
                store(SPINOR_AT(out, place), 6 * chirality + i, complex_of(-z.re, -z.im));
            }
        }
    }
}

// With `odd` completing `even`: out = Q even, and the result is |out|^2 + shift |p|^2. Or, with `subtract`,
// out -= alpha (Q even + shift p), and the result is |out|^2.
INLINE lanes apply(global lanes *out, global const lanes *even, global const lanes *odd, global const lanes *p, EVEN_HALF,
                   uint sites, real shift, real alpha, bool subtract, Share share) {
    lanes total = 0;
    FOR_PLACES_OF(share, place, sites) {
        Products products;
        hop(products, odd, even_links, even_neighbours, sites, place);
        lanes of_out = 0, of_p = 0;
        UNROLL for (int chirality = 0; chirality < 2; ++chirality) {
            Complex sum[6], v[6];
            collect(sum, products, chirality);
            PARKED Complex hopped[6];
            UNROLL for (int i = 0; i < 6; ++i) hopped[i].re = sum[i].re, hopped[i].im = sum[i].im;
            UNROLL for (int i = 0; i < 6; ++i) v[i] = COMPONENT(even, place, 6 * chirality + i);
            UNROLL for (int i = 0; i < 6; ++i) {
                Complex z = add_scaled(block_row(BLOCK_OF(clover, place, chirality), v, i), mass_term, v[i]);
                z = stretched((lanes)(1 - 2 * chirality), complex_of(z.re + hopped[i].re, z.im + hopped[i].im));
                const Complex direction = COMPONENT(p, place, 6 * chirality + i);
                if (subtract) z = add_scaled(COMPONENT(out, place, 6 * chirality + i), -alpha, add_scaled(z, shift, direction));
                else of_p += overlap(direction, direction);
                of_out += overlap(z, z);
                store(SPINOR_AT(out, place), 6 * chirality + i, z);
            }
        }
        total += of_out + shift * of_p;
    }
    return total;
}

INLINE void find_alpha(SCALARS) {
    state[LAST_ALPHA] = state[ALPHA];
    state[ALPHA] = state[NORM] / total_of(partial, groups);
}

// The residual of a shift is its zeta times the first one's. A NaN closes them all, and stays in NORM for the host.
INLINE void find_beta(SCALARS) {
    const uint open = counts[UPDATED] = counts[OPEN];
    if (!open) return;
    const real norm = total_of(partial, groups), beta = norm / state[NORM], alpha = state[ALPHA];
    const real memory = alpha * state[BETA] / state[LAST_ALPHA];
    counts[OPEN] = 0;
    ROLLED for (uint k = 0; k < open; ++k) {
        global real *own = state + FIRST_ROW + ROW * k;
        const real extra = own[SHIFT] - state[FIRST_ROW + SHIFT];
        const real ratio = 1 / (1 + alpha * extra + memory * (1 - own[ZETA] / own[LAST_ZETA]));
        own[LAST_ZETA] = own[ZETA], own[ZETA] *= ratio;
        own[OWN_ALPHA] = alpha * ratio, own[OWN_BETA] = beta * ratio * ratio;
        if (own[ZETA] * own[ZETA] * norm > state[TARGET]) counts[OPEN] = k + 1;
    }
    state[NORM] = norm, state[BETA] = beta;
    steps[2 * counts[ITERATIONS]] = alpha, steps[2 * counts[ITERATIONS] + 1] = beta;
    counts[ITERATIONS] += 1;
}

// x and p hold a field for each shift. These steps need not know the layout.
#define NUMBERS ((size_t)sites / WIDTH * 24)
#define FOR_NUMBERS(i) FOR_EACH(i, NUMBERS)

INLINE void advance(global lanes *x, global lanes *p, global const lanes *r, global const real *state, uint shifts,
                    uint sites, Share share) {
    ROLLED for (uint k = 0; k < shifts; ++k, x += NUMBERS, p += NUMBERS) {
        global const real *own = state + FIRST_ROW + ROW * k;
        const real alpha = own[OWN_ALPHA], beta = own[OWN_BETA], zeta = own[ZETA];
        FOR_SHARE(share, i, NUMBERS) {
            const lanes direction = p[i];
            x[i] += alpha * direction, p[i] = zeta * r[i] + beta * direction;
        }
    }
}

// `stage` 1 and 2 are the two applications of Q in an iteration, which do nothing once the solve has ended.
// Stage 0 stands alone.
KERNEL odd_half(global lanes *out, global const lanes *in, ODD_HALF, uint sites, uint stage, SCALARS) {
    if (stage && !counts[OPEN]) return;
    if (stage == 2 && get_global_id(0) == 0) find_alpha(state, counts, partial, steps, groups);
    complete(out, in, ODD_ARGUMENTS, sites, own_share());
}

KERNEL even_half(global lanes *out, global const lanes *even, global const lanes *odd, global const lanes *p, EVEN_HALF,
                 uint sites, uint stage, SCALARS) {
    SCRATCH
    lanes sum = 0;
    if (!stage || counts[OPEN])
        sum = apply(out, even, odd, p, EVEN_ARGUMENTS, sites, state[FIRST_ROW + SHIFT], state[ALPHA], stage == 2, own_share());
    REDUCE(sum)
}

KERNEL coefficients(SCALARS) {
    if (get_global_id(0) == 0) find_beta(state, counts, partial, steps, groups);
}

KERNEL update(global lanes *x, global lanes *p, global const lanes *r, uint sites, global const real *state,
              global const uint *counts) {
    advance(x, p, r, state, counts[UPDATED], sites, own_share());
}

#if VECTORISED
// Whole iterations, up to number `limit`, in one launch: waking a CPU's threads can take as long as a step.
// Each of an iteration's five steps is cut into `groups` tasks, which open when the step before has ended. A work-item
// takes only an open task, so none ever waits for one that is not running, and one that waits for long gives up.
#define PATIENCE (1000000 + 4096 * (sites / groups))
KERNEL iterate(global lanes *x, global lanes *p, global lanes *r, global lanes *image, global lanes *odd, ODD_HALF,
               EVEN_HALF, uint sites, uint limit, SCALARS) {
    volatile global uint *tasks = counts;
    for (uint waited = 0; waited < PATIENCE; ++waited) {
        const uint task = tasks[TAKEN], step = task / groups % 5;
        if (task >= tasks[OPENED]) {
            if (tasks[STOPPED]) return;
            continue;
        }
        if (atomic_cmpxchg(tasks + TAKEN, task, task + 1) != task) continue;
        mem_fence(CLK_GLOBAL_MEM_FENCE);
        const Share share = {task % groups, groups};
        global const lanes *in = step < 2 ? p : image;
        if (step == 4) {
            advance(x, p, r, state, counts[UPDATED], sites, share);
        } else if (step % 2 == 0) {
            complete(odd, in, ODD_ARGUMENTS, sites, share);
        } else {
            const lanes sum = apply(step == 3 ? r : image, in, odd, p, EVEN_ARGUMENTS, sites, state[FIRST_ROW + SHIFT],
                                    state[ALPHA], step == 3, share);
            STORE_LANES(sum, partial + share.index * WIDTH);
        }
        waited = 0;
        mem_fence(CLK_GLOBAL_MEM_FENCE);
        if ((atomic_inc(tasks + ENDED) + 1) % groups) continue;
        mem_fence(CLK_GLOBAL_MEM_FENCE);
        if (step == 1) find_alpha(state, counts, partial, steps, groups);
        if (step == 3) find_beta(state, counts, partial, steps, groups);
        mem_fence(CLK_GLOBAL_MEM_FENCE);
        if (step == 4 && !(counts[OPEN] && counts[ITERATIONS] < limit)) atomic_xchg(tasks + STOPPED, 1);
        else atomic_add(tasks + OPENED, groups);
    }
}
#endif

// x = 0 and p = r = b.
KERNEL start(global lanes *x, global lanes *p, global lanes *r, global const lanes *b, uint sites, uint shifts) {
    FOR_NUMBERS(i) r[i] = b[i];
    ROLLED for (uint k = 0; k < shifts; ++k, x += NUMBERS, p += NUMBERS) FOR_NUMBERS(i) x[i] = 0, p[i] = b[i];
}

// out = weights[0] base + the sum of weights[1 + k] x[k], plus i `imaginary` if that is wanted. `out` may be `base`.
KERNEL gather(global lanes *out, global const lanes *base, global const lanes *x, global const real *weights, uint shifts,
              global const lanes *imaginary, uint wanted, uint sites) {
    FOR_PLACES(place, sites) {
        ROLLED for (int i = 0; i < 12; ++i) {
            Complex z = stretched((lanes)(weights[0]), COMPONENT(base, place, i));
            ROLLED for (uint k = 0; k < shifts; ++k) z = add_scaled(z, weights[1 + k], COMPONENT(x + k * NUMBERS, place, i));
            if (wanted) z = add_turned(z, 1, COMPONENT(imaginary, place, i));
            store(SPINOR_AT(out, place), i, z);
        }
    }
}

// Each site's part of Re a^+ b.
KERNEL overlaps(global lanes *density, global const lanes *a, global const lanes *b, uint sites) {
    FOR_PLACES(place, sites) {
        lanes sum = 0;
        ROLLED for (int i = 0; i < 12; ++i) sum += overlap(COMPONENT(a, place, i), COMPONENT(b, place, i));
        density[place / WIDTH] = sum;
    }
}
