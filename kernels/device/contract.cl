// C[batch, m, n] (+)= factor sum_k A[batch, m, k] B[batch, k, n] for complex tensors in any layout.
// `table` lists the offsets of each index in each tensor. One launch may do many products of the same shape.
#include "device/packed.cl"

#define CONJUGATE_A 1
#define CONJUGATE_B 2
#define ACCUMULATE 4
#define A_K_FASTEST 8  // gather A along k, else along m
#define B_K_FASTEST 16
#define B_N_DENSE 32   // runs of PACK indices n are adjacent in B
#define C_N_DENSE 64
#define K_DENSE 128    // runs of PACK indices k are adjacent in both A and B
#define PADDING 16     // a_m and b_n repeat their last entry, so that a tile may reach past the edge

typedef struct {
    uint a_batch, b_batch, c_batch, depth;
    global const uint *a_m, *c_m, *b_n, *c_n, *a_k, *b_k;
} Offsets;

// A batch is (product, i, j). The table starts with where each of its sections is, and how far apart the products
// are in it: 0 if they share it.
INLINE Offsets offsets(global const uint *table, uint batch, uint I, uint J, uint K) {
    const uint j = batch % J, i = batch / J % I, product = batch / J / I;
#define SECTION(n) (table + table[2 * (n)] + (size_t)product * table[2 * (n) + 1])
    const Offsets o = {SECTION(0)[i] + SECTION(3)[j], SECTION(1)[i] + SECTION(4)[j], SECTION(2)[i] + SECTION(5)[j], K,
                       SECTION(6), SECTION(7), SECTION(8), SECTION(9), SECTION(10), SECTION(11)};
    return o;
}

#define ARGUMENTS                                                                                      \
    global cplx *c, uint c_start, global const cplx *a, uint a_start, global const cplx *b, uint b_start, \
        global const uint *table, uint batches, uint I, uint J, uint M, uint N, uint K, uint flags, real factor, uint span

// A GPU with too few outputs to fill it cuts each sum into parts of `span` terms. They count as further batches of a
// dense C, and `add_parts` ends the sum.
#if VECTORISED
#define PARTS 1
#define OFFSETS(batch) offsets(table, batch, I, J, K)
#else
#define PARTS (K > span ? (K + span - 1) / span : 1)
#define OFFSETS(batch) part_of(offsets(table, (batch) % batches, I, J, K), (batch) / batches, span, batches * M * N)
INLINE Offsets part_of(Offsets o, uint part, uint span, uint outputs) {
    o.a_k += part * span, o.b_k += part * span, o.c_batch += part * outputs, o.depth = min(span, o.depth - part * span);
    return o;
}

KERNEL add_parts(global cplx *c, uint c_start, global const cplx *parts, uint count, global const uint *table, uint batches,
                 uint I, uint J, uint M, uint N, uint add) {
    FOR_EACH(item, batches * M * N) {
        const Offsets o = offsets(table, item / N / M, I, J, 0);
        cplx sum = 0;
        for (size_t part = 0; part < count; ++part) sum += parts[part * batches * M * N + item];
        global cplx *out = c + c_start + o.c_batch + o.c_m[item / N % M] + o.c_n[item % N];
        *out = add ? *out + sum : sum;
    }
}

// One output a work-group, for thin products whose terms are neighbours in memory.
KERNEL contract_long(ARGUMENTS) {
    local cplx sums[GROUP_SIZE];
    const real sign_a = flags & CONJUGATE_A ? -1 : 1, sign_b = flags & CONJUGATE_B ? -1 : 1;
    const uint me = get_local_id(0), item = get_group_id(0), n = item % N, m = item / N % M;
    const Offsets o = OFFSETS(item / N / M);
    global const cplx *row = a + a_start + o.a_batch + o.a_m[m], *column = b + b_start + o.b_batch + o.b_n[n];
    cplx sum = 0;
    for (uint k = me; k < o.depth; k += GROUP_SIZE)
        sum += cmul(row[o.a_k[k]] * (cplx)(1, sign_a), column[o.b_k[k]] * (cplx)(1, sign_b));
    sums[me] = sum;
    for (uint apart = GROUP_SIZE / 2; apart > 0; apart /= 2) {
        barrier(CLK_LOCAL_MEM_FENCE);
        if (me < apart) sums[me] += sums[me + apart];
    }
    global cplx *out = c + c_start + o.c_batch + o.c_m[m] + o.c_n[n];
    if (me == 0) *out = flags & ACCUMULATE ? *out + factor * sums[0] : factor * sums[0];
}
#endif

// One output a work-item, for products too thin to tile.
KERNEL contract_thin(ARGUMENTS) {
    const real sign_a = flags & CONJUGATE_A ? -1 : 1, sign_b = flags & CONJUGATE_B ? -1 : 1;
    FOR_EACH(item, (ulong)PARTS * batches * M * N) {
        const uint n = item % N, m = item / N % M;
        const Offsets o = OFFSETS(item / N / M);
        global const cplx *row = a + a_start + o.a_batch + o.a_m[m];
        global const cplx *column = b + b_start + o.b_batch + o.b_n[n];
        cplx by_re = 0, by_im = 0;
        uint k = 0;
#if PACK > 1
        while (flags & K_DENSE && k + 2 * PACK <= K) {
            packed straight[2] = {0, 0}, crossed[2] = {0, 0};
            for (uint run = 0; run < 128 && k + 2 * PACK <= K; ++run, k += 2 * PACK) {
                UNROLL for (uint j = 0; j < 2; ++j) {
                    const packed x = LOAD_PACKED(row + o.a_k[k + j * PACK]), y = LOAD_PACKED(column + o.b_k[k + j * PACK]);
                    straight[j] += x * y, crossed[j] += x * SWAPPED(y);
                }
            }
            const union {
                packed vector[2];
                cplx scalar[2][PACK];
            } sums = {{straight[0] + straight[1], crossed[0] + crossed[1]}};
            UNROLL for (uint j = 0; j < PACK; ++j) {
                by_re += (cplx)(sums.scalar[0][j].x, sums.scalar[1][j].x);
                by_im += (cplx)(sums.scalar[1][j].y, sums.scalar[0][j].y);
            }
        }
#endif
        while (k < o.depth) {  // two levels of sums keep the rounding error small
            cplx re = 0, im = 0;
            for (const uint end = o.depth - k < 256 ? o.depth : k + 256; k < end; ++k) {
                const cplx x = row[o.a_k[k]], y = column[o.b_k[k]];
                re += x.x * y, im += x.y * y;
            }
            by_re += re, by_im += im;
        }
        by_re.y *= sign_b, by_im.y *= sign_b;
        global cplx *out = c + c_start + o.c_batch + o.c_m[m] + o.c_n[n];
        const cplx sum = factor * (by_re + sign_a * times_i(by_im));
        *out = flags & ACCUMULATE ? *out + sum : sum;
    }
}

// A work-group computes a block of C. It gathers up to BLOCK_K columns of A and rows of B at a time, and its
// work-items share out the tiles of TILE_M x TILE_N that are summed in registers. A block is at most BLOCK_M x BLOCK_N,
// or larger in proportion if K is below BLOCK_K.
#define TILE_N (2 * PACK)
#define TILES_M (BLOCK_M / TILE_M)
#define TILES_N (BLOCK_N / TILE_N)
#define TILES_EACH ((TILES_M * TILES_N + GROUP_SIZE - 1) / GROUP_SIZE)

#if VECTORISED
#define SHARED private
#define SYNCHRONISE()
#else
#define SHARED local
#define SYNCHRONISE() barrier(CLK_LOCAL_MEM_FENCE)
#endif

// All pairs (slow, fast), shared out over the work-group.
#if VECTORISED
#define FOR_PAIRS(slow, slows, fast, fasts) \
    for (size_t slow = 0; slow < (slows); ++slow) for (size_t fast = 0; fast < (fasts); ++fast)
#else
#define FOR_PAIRS(slow, slows, fast, fasts)                                                       \
    for (uint pair = get_local_id(0), slow = pair / (fasts), fast = pair % (fasts); slow < (slows); \
         pair += GROUP_SIZE, slow = pair / (fasts), fast = pair % (fasts))
#endif

typedef union {
    packed vector[2];
    cplx scalar[TILE_N];
} TileRow;

KERNEL contract_tiled(ARGUMENTS, uint block_m, uint block_n) {
    SHARED cplx a_block[TILES_M * BLOCK_K][TILE_M];
    SHARED TileRow b_block[TILES_N * BLOCK_K];
    packed earlier[TILES_EACH][TILE_M][2];

    const uint blocks_m = (M + block_m - 1) / block_m, blocks_n = (N + block_n - 1) / block_n;
    const uint group = get_group_id(0);
    const Offsets o = OFFSETS(group / (blocks_m * blocks_n));
    K = o.depth;
    const uint m0 = group / blocks_n % blocks_m * block_m, n0 = group % blocks_n * block_n;
    const uint rows = M - m0 < block_m ? M - m0 : block_m, columns = N - n0 < block_n ? N - n0 : block_n;
    const uint tiles_m = (rows + TILE_M - 1) / TILE_M, tiles_n = (columns + TILE_N - 1) / TILE_N;
    const real sign_a = flags & CONJUGATE_A ? -1 : 1, sign_b = flags & CONJUGATE_B ? -1 : 1;
    const packed plain_signs = factor * ALTERNATE((real)1, sign_b);
    const packed swapped_signs = factor * ALTERNATE(-sign_a * sign_b, sign_a);
    global const uint *restrict a_m = o.a_m + m0, *restrict b_n = o.b_n + n0;
    global const uint *restrict c_m = o.c_m + m0, *restrict c_n = o.c_n + n0;
    a += a_start + o.a_batch;
    b += b_start + o.b_batch;
    c += c_start + o.c_batch;

    for (uint k0 = 0; k0 < K; k0 += BLOCK_K) {
        const uint depth = K - k0 < BLOCK_K ? K - k0 : BLOCK_K;
        global const uint *restrict a_k = o.a_k + k0, *restrict b_k = o.b_k + k0;
        SYNCHRONISE();
#define GATHER_A \
    UNROLL for (uint i = 0; i < TILE_M; ++i) a_block[tile * depth + k][i] = (a + a_k[k])[a_m[tile * TILE_M + i]];
#define GATHER_B \
    UNROLL for (uint j = 0; j < TILE_N; ++j) b_block[tile * depth + k].scalar[j] = (b + b_k[k])[b_n[tile * TILE_N + j]];
        if (flags & A_K_FASTEST) {
            FOR_PAIRS(tile, tiles_m, k, depth) GATHER_A
        } else {
            FOR_PAIRS(k, depth, tile, tiles_m) GATHER_A
        }
        if (flags & B_K_FASTEST) {
            FOR_PAIRS(tile, tiles_n, k, depth) GATHER_B
        } else {
            FOR_PAIRS(k, depth, tile, tiles_n) {
                if (flags & B_N_DENSE && (tile + 1) * TILE_N <= columns) {
                    UNROLL for (uint j = 0; j < 2; ++j)
                        b_block[tile * depth + k].vector[j] = LOAD_PACKED(b + b_k[k] + b_n[tile * TILE_N + j * PACK]);
                } else {
                    GATHER_B
                }
            }
        }
        SYNCHRONISE();

        uint mine = 0;
        FOR_PAIRS(tile_m, tiles_m, tile_n, tiles_n) {
            packed by_re[TILE_M][2], by_im[TILE_M][2];
#define FOR_TILE(i, j) UNROLL for (uint i = 0; i < TILE_M; ++i) UNROLL for (uint j = 0; j < 2; ++j)
            FOR_TILE(i, j) by_re[i][j] = by_im[i][j] = 0;
            SHARED const real *left = (SHARED const real *)a_block[tile_m * depth];
            SHARED const TileRow *right = b_block + tile_n * depth;
#pragma unroll 4
            for (size_t k = 0; k < depth; ++k) {
                const packed b0 = right[k].vector[0], b1 = right[k].vector[1];
                UNROLL for (uint i = 0; i < TILE_M; ++i) {
                    const real re = left[2 * (k * TILE_M + i)], im = left[2 * (k * TILE_M + i) + 1];
                    by_re[i][0] += re * b0, by_re[i][1] += re * b1;
                    by_im[i][0] += im * b0, by_im[i][1] += im * b1;
                }
            }
            packed sum[TILE_M][2];
            FOR_TILE(i, j) sum[i][j] = plain_signs * by_re[i][j] + swapped_signs * SWAPPED(by_im[i][j]);
            if (k0) FOR_TILE(i, j) sum[i][j] += earlier[mine][i][j];
            const size_t m = tile_m * TILE_M, n = tile_n * TILE_N;
            if (k0 + depth < K) {
                FOR_TILE(i, j) earlier[mine][i][j] = sum[i][j];
            } else if (flags & C_N_DENSE && n + TILE_N <= columns) {
                FOR_TILE(i, j) if (m + i < rows) {
                    global cplx *out = c + c_m[m + i] + c_n[n + j * PACK];
                    STORE_PACKED(flags & ACCUMULATE ? LOAD_PACKED(out) + sum[i][j] : sum[i][j], out);
                }
            } else {
                TileRow tile[TILE_M];
                FOR_TILE(i, j) tile[i].vector[j] = sum[i][j];
                for (uint i = 0; i < TILE_M && m + i < rows; ++i) {
                    for (uint j = 0; j < TILE_N && n + j < columns; ++j) {
                        global cplx *out = c + c_m[m + i] + c_n[n + j];
                        *out = flags & ACCUMULATE ? *out + tile[i].scalar[j] : tile[i].scalar[j];
                    }
                }
            }
            ++mine;
        }
    }
}

// out[row r] (+)= sum_j weights[j] in[row j] over the entries j of sparse row r, one after the other.
// `pattern` holds the offsets of the rows r, then where each one's entries start (and the last ends), then their offsets.
#define SEGMENT (VECTORISED ? 256 * PACK : 1)
#define RUN 4
#define ADD_WEIGHTED(sum, w, v) ((sum) = (sum) + (w).x * (v), (sum) = (sum) + (w).y * PACKED_TIMES_I(v))
KERNEL combine(global cplx *out, uint out_start, global const cplx *in, uint in_start, global const uint *pattern,
               global const cplx *weights, uint row_count, uint length, uint add) {
    global const uint *starts = pattern + row_count, *columns = starts + row_count + 1;
    const uint segments = (length + SEGMENT - 1) / SEGMENT;
    in += in_start;
    FOR_EACH(item, (ulong)row_count * segments) {
        // A CPU finishes one segment of all rows while its inputs are in the cache.
        const uint r = VECTORISED ? item % row_count : item / segments;
        size_t i = SEGMENT * (VECTORISED ? item / row_count : item % segments);
        const size_t end = length - i < SEGMENT ? length : i + SEGMENT;
        global cplx *target = out + out_start + pattern[r];
        for (; VECTORISED && i + RUN * PACK <= end; i += RUN * PACK) {
            packed sum[RUN];
            UNROLL for (uint n = 0; n < RUN; ++n) sum[n] = add ? LOAD_PACKED(target + i + n * PACK) : (packed)0;
            for (uint j = starts[r]; j < starts[r + 1]; ++j) {
                const cplx weight = weights[j];
                UNROLL for (uint n = 0; n < RUN; ++n) {
                    const packed term = LOAD_PACKED(in + columns[j] + i + n * PACK);
                    ADD_WEIGHTED(sum[n], weight, term);
                }
            }
            UNROLL for (uint n = 0; n < RUN; ++n) STORE_PACKED(sum[n], target + i + n * PACK);
        }
        for (; i < end; ++i) {  // in vectors too, so that rounding does not depend on the place in a row
            const cplx first = add ? target[i] : (cplx)0;
            packed sum = ALTERNATE(first.x, first.y);
            for (uint j = starts[r]; j < starts[r + 1]; ++j) {
                const cplx weight = weights[j], one = in[columns[j] + i];
                const packed term = ALTERNATE(one.x, one.y);
                ADD_WEIGHTED(sum, weight, term);
            }
            target[i] = sum.s01;
        }
    }
}
