// Between a quark field and the coarse lattice, whose sites are blocks with VECTORS numbers for each chirality.
// Each kernel covers one parity of the fine sites. `members` lists their positions block by block, from `starts`, and
// `basis` holds the block's vectors as complex [member, chirality, vector, 6].
#include "device/spinor.cl"
#include "lattice/hop.cl"
#include "device/philox.cl"

#define N (2 * VECTORS)
// A work-item sums CHUNK numbers of a block.
#define CHUNK (VECTORISED ? VECTORS : 4)
#define BLOCKS global const uint *restrict members, global const uint *restrict starts, uint blocks
#define COARSE_SITE(block) (((block) < blocks / 2 ? even : odd) + (size_t)((block) % (blocks / 2)) * N * 2 * PARTS)

// The overlaps of v with four vectors of the basis, added to z. Four at once keep a CPU's pipelines full.
INLINE void add_overlaps(Complex z[4], global const real *vectors, PARKED Complex v[6]) {
    UNROLL for (int i = 0; i < 6; ++i) {
        const Complex own = {v[i].re, v[i].im};
        UNROLL for (int j = 0; j < 4; ++j) ADD_PRODUCT(z[j], vectors[12 * j + 2 * i], -vectors[12 * j + 2 * i + 1], own);
        FENCE;
    }
}

// (even, odd) = basis^+ field, or with `weighted` basis^+ A field.
KERNEL restrict_field(global lanes *even, global lanes *odd, global const lanes *restrict field,
                      global const real *restrict basis, BLOCKS, global const real *restrict clover, uint weighted) {
    FOR_PARTS(item, blocks * (N / CHUNK)) {
        const uint block = item / PARTS / (N / CHUNK), first = item / PARTS % (N / CHUNK) * CHUNK;
        const uint chirality = first / VECTORS;
        Complex sums[CHUNK];
        for (int j = 0; j < CHUNK; ++j) sums[j].re = sums[j].im = 0;
        for (size_t member = starts[block]; member < starts[block + 1]; ++member) {
            const size_t half_site = 2 * (size_t)members[member] + chirality;
            const size_t coming = 2 * (size_t)members[min(member + 2, (size_t)starts[block + 1] - 1)] + chirality;
            UNROLL for (int byte = 0; byte < 12 * (int)sizeof(lanes); byte += 64) PREFETCH((global const char *)(field + 12 * coming) + byte);
            UNROLL for (int line = 0; line < 3; ++line) PREFETCH(clover + 36 * coming + 16 * line);
            Complex plain[6];
            PARKED Complex v[6];
            UNROLL for (int i = 0; i < 6; ++i) plain[i] = load(field, 6 * half_site + i);
            UNROLL for (int i = 0; i < 6; ++i) {
                const Complex z = weighted ? block_row(clover + 36 * half_site, plain, i) : plain[i];
                v[i].re = z.re, v[i].im = z.im;
            }
            for (int j = 0; j < CHUNK; j += 4) {
                global const real *vectors = basis + (member * N + first + j) * 12;
                UNROLL for (int line = 0; line < 3; ++line) PREFETCH(vectors + 2 * N * 12 + 16 * line);
                Complex z[4] = {sums[j], sums[j + 1], sums[j + 2], sums[j + 3]};
                add_overlaps(z, vectors, v);
                UNROLL for (int k = 0; k < 4; ++k) sums[j + k] = z[k];
            }
        }
        for (int j = 0; j < CHUNK; ++j) STORE(COARSE_SITE(block), first + j, sums[j]);
    }
}

// field = basis (even, odd). `owners` has each member's block.
KERNEL prolong(global lanes *restrict field, global const lanes *even, global const lanes *odd,
               global const real *restrict basis, global const uint *restrict members,
               global const uint *restrict owners, uint blocks, uint sites) {
    FOR_PARTS(item, 2 * sites) {
        const size_t member = item / PARTS / 2, chirality = item / PARTS % 2;
        global const lanes *coarse = COARSE_SITE(owners[member]);
        Complex v[6];
        UNROLL for (int i = 0; i < 6; ++i) v[i].re = v[i].im = 0;
        for (int j = 0; j < VECTORS; ++j) {
            const Complex z = load(coarse, chirality * VECTORS + j);
            global const real *vector = basis + (item / PARTS * VECTORS + j) * 12;
            UNROLL for (int i = 0; i < 6; ++i) ADD_PRODUCT(v[i], vector[2 * i], vector[2 * i + 1], z);
        }
        UNROLL for (int i = 0; i < 6; ++i) STORE(field, 12 * (size_t)members[member] + 6 * chirality + i, v[i]);
    }
}

// The sources of `field` become the basis's vectors from `first` on.
KERNEL keep_vectors(global cplx *basis, global const real *field, global const uint *members, uint sites, uint first) {
    FOR_EACH(item, (ulong)sites * 2 * LANES) {
        const uint source = item % LANES, chirality = item / LANES % 2;
        global const real *from = field + (2 * (size_t)members[item / LANES / 2] + chirality) * 12 * LANES + source;
        if (first + source < VECTORS)
            for (int i = 0; i < 6; ++i)
                basis[(item / LANES * VECTORS + first + source) * 6 + i] = (cplx)(from[2 * i * LANES], from[(2 * i + 1) * LANES]);
    }
}

// Random vectors, numbered from `first`.
KERNEL randomise(global real *field, uint sites, uint first, uint rank) {
    FOR_EACH(item, (ulong)sites * 6 * LANES) {
        const uint4 bits = philox((uint4)(item / LANES, first + item % LANES, rank, 0), (uint2)(1, 0));
        global real *out = field + item / LANES * 4 * LANES + item % LANES;
        out[0] = uniform(bits.x) - 0.5f, out[LANES] = uniform(bits.y) - 0.5f;
        out[2 * LANES] = uniform(bits.z) - 0.5f, out[3 * LANES] = uniform(bits.w) - 0.5f;
    }
}

// v += one chirality of one direction's hopping term.
INLINE void add_hop(Complex v[6], global const lanes *in, size_t site, global const real *u, int direction,
                    int chirality, global const lanes *faces, uint sites) {
    UNROLL for (int row = 0; row < 2; ++row) {
        const int upper = chirality && direction < 4 ? 1 - row : row, lower = lower_spin(direction, upper);
        const int power = (chirality ? 4 - power_of_i(direction, upper) : power_of_i(direction, upper)) & 3;
        const real re = power == 0 ? 1 : power == 2 ? -1 : 0, im = power == 1 ? 1 : power == 3 ? -1 : 0;
        UNROLL for (int b = 0; b < 3; ++b) {
            Complex h;
            if (site >= sites) {
                h = load(faces, 6 * (site - sites) + 3 * upper + b);
                if (chirality) h.re *= re, h.im *= re;  // in time, the power of i is real
            } else {
                h = load(in, 12 * site + 3 * (chirality ? lower : upper) + b);
                const Complex partner = load(in, 12 * site + 3 * (chirality ? upper : lower) + b);
                ADD_PRODUCT(h, re, im, partner);
            }
            UNROLL for (int a = 0; a < 3; ++a) ADD_PRODUCT(v[3 * row + a], u[6 * a + 2 * b], u[6 * a + 2 * b + 1], h);
        }
    }
}

// terms += basis^+ M (here, other), as [block, 9, N]: the part from each neighbouring block, then the block's own.
// `mirror` adds the hops backwards, unless they leave the slab, and so the clover term is halved.
// Bit d of `crossings` is set for a member whose neighbour in direction d is in another block.
KERNEL galerkin(global lanes *restrict terms, global const lanes *restrict here, global const lanes *restrict other,
                global const real *restrict basis, BLOCKS, global const uint *restrict crossings,
                global const real *restrict links, global const uint *restrict neighbours,
                global const real *restrict clover, global const lanes *restrict faces, uint sites) {
    FOR_PARTS(item, blocks * (N / CHUNK)) {
        const size_t block = item / PARTS / (N / CHUNK);
        const uint first = item / PARTS % (N / CHUNK) * CHUNK, chirality = first / VECTORS;
        for (size_t member = starts[block]; member < starts[block + 1]; ++member) {
            const size_t site = members[member];
            Complex own[6], v[6];
            UNROLL for (int i = 0; i < 6; ++i) v[i] = load(here, 12 * site + 6 * chirality + i);
            UNROLL for (int i = 0; i < 6; ++i) {
                own[i] = block_row(clover + 72 * site + 36 * chirality, v, i);
                own[i].re /= 2, own[i].im /= 2;
            }
            for (int term = 0; term < 9; ++term) {
                if (term % 2 && neighbours[8 * site + term] < sites) continue;
                const bool inside = term == 8 || !(crossings[member] >> term & 1);
                UNROLL for (int i = 0; i < 6; ++i) v[i].re = inside ? own[i].re : 0, v[i].im = inside ? own[i].im : 0;
                if (term < 8)
                    add_hop(v, other, neighbours[8 * site + term], links + (8 * site + term) * 18, term, chirality, faces, sites);
                if (term < 8 && inside) {
                    UNROLL for (int i = 0; i < 6; ++i) own[i] = v[i];
                    continue;
                }
                PARKED Complex parked[6];
                UNROLL for (int i = 0; i < 6; ++i) parked[i].re = v[i].re, parked[i].im = v[i].im;
                for (int j = 0; j < CHUNK; j += 4) {
                    const size_t at = (9 * block + term) * N + first + j;
                    Complex z[4];
                    UNROLL for (int k = 0; k < 4; ++k) z[k] = load(terms, at + k);
                    global const real *vectors = basis + (member * N + first + j) * 12;
                    UNROLL for (int line = 0; line < 3; ++line) PREFETCH(vectors + 2 * N * 12 + 16 * line);
                    add_overlaps(z, vectors, parked);
                    UNROLL for (int k = 0; k < 4; ++k) STORE(terms, at + k, z[k]);
                }
            }
        }
    }
}

// Completes the matrices [block, 9, N, N] by M^+ = gamma_5 M gamma_5. `neighbours` is that of one parity of the blocks.
KERNEL mirror(global cplx *matrices, global const uint *neighbours, uint blocks, uint parity) {
    FOR_EACH(item, (ulong)blocks / 2 * N * N) {
        const size_t site = item / (N * N), row = item / N % N, column = item % N;
        const real sign = row / VECTORS == column / VECTORS ? 1 : -1;
        global cplx *own = matrices + (site + parity * (blocks / 2)) * 9 * N * N;
        for (int term = 1; term < 8; term += 2) {
            const size_t other = neighbours[8 * site + term], forward = 9 * (other + (1 - parity) * (blocks / 2)) + term - 1;
            if (other < blocks / 2) own[(term * N + row) * N + column] = sign * conjugate(matrices[(forward * N + column) * N + row]);
        }
        if (row > column) continue;
        global cplx *upper = own + (8 * N + row) * N + column, *lower = own + (8 * N + column) * N + row;
        const cplx sum = *upper + sign * conjugate(*lower);
        *upper = sum, *lower = sign * conjugate(sum);
    }
}

// The sources of `terms` become the columns, from `first` on, of complex matrices [block, 9, N, N].
KERNEL keep_columns(global cplx *matrices, global const real *terms, uint rows, uint first) {
    FOR_EACH(item, (ulong)rows * LANES) {
        global const real *from = terms + item / LANES * 2 * LANES + item % LANES;
        if (first + item % LANES < N) matrices[item / LANES * N + first + item % LANES] = (cplx)(from[0], from[LANES]);
    }
}
