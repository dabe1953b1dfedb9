// C[batch, m, n] (+)= sum_k A[batch, m, k] B[batch, k, n] for complex tensors in any layout.
// `table` lists the offsets of each index in each tensor, in the order of the Offsets struct.
#include "packed.cl"

#define CONJUGATE_A 1
#define CONJUGATE_B 2
#define ACCUMULATE 4
#define A_K_FASTEST 8  // gather A along k, else along m
#define B_K_FASTEST 16
#define B_N_DENSE 32   // runs of PACK indices n are adjacent in B
#define C_N_DENSE 64

typedef struct {
    global const uint *a_batch, *b_batch, *c_batch, *a_m, *c_m, *b_n, *c_n, *a_k, *b_k;
} Offsets;

INLINE Offsets offsets(global const uint *table, uint batches, uint M, uint N, uint K) {
    Offsets o;
    o.a_batch = table;
    o.b_batch = o.a_batch + batches;
    o.c_batch = o.b_batch + batches;
    o.a_m = o.c_batch + batches;
    o.c_m = o.a_m + M;
    o.b_n = o.c_m + M;
    o.c_n = o.b_n + N;
    o.a_k = o.c_n + N;
    o.b_k = o.a_k + K;
    return o;
}

#define ARGUMENTS                                                                                      \
    global cplx *c, uint c_start, global const cplx *a, uint a_start, global const cplx *b, uint b_start, \
        global const uint *table, uint batches, uint M, uint N, uint K, uint flags

// One output a work-item, for products too thin to tile.
KERNEL contract_thin(ARGUMENTS) {
    const Offsets o = offsets(table, batches, M, N, K);
    const real sign_a = flags & CONJUGATE_A ? -1 : 1, sign_b = flags & CONJUGATE_B ? -1 : 1;
    FOR_EACH(item, (ulong)batches * M * N) {
        const uint n = item % N, m = item / N % M, batch = item / N / M;
        global const cplx *row = a + a_start + o.a_batch[batch] + o.a_m[m];
        global const cplx *column = b + b_start + o.b_batch[batch] + o.b_n[n];
        cplx by_re = 0, by_im = 0;
        for (uint first = 0; first < K; first += 256) {  // two levels of sums keep the rounding error small
            cplx re0 = 0, im0 = 0, re1 = 0, im1 = 0;
            const uint end = K - first < 256 ? K : first + 256;
            uint k = first;
            for (; k + 1 < end; k += 2) {
                const cplx x0 = row[o.a_k[k]], y0 = column[o.b_k[k]];
                const cplx x1 = row[o.a_k[k + 1]], y1 = column[o.b_k[k + 1]];
                re0 += x0.x * y0, im0 += x0.y * y0, re1 += x1.x * y1, im1 += x1.y * y1;
            }
            if (k < end) {
                const cplx x = row[o.a_k[k]], y = column[o.b_k[k]];
                re0 += x.x * y, im0 += x.y * y;
            }
            by_re += re0 + re1, by_im += im0 + im1;
        }
        by_re.y *= sign_b, by_im.y *= sign_b;
        global cplx *out = c + c_start + o.c_batch[batch] + o.c_m[m] + o.c_n[n];
        const cplx sum = by_re + sign_a * times_i(by_im);
        *out = flags & ACCUMULATE ? *out + sum : sum;
    }
}

// A work-group computes a block of C, at most BLOCK_M x BLOCK_N. It gathers BLOCK_K columns of A and rows of B at a
// time, and its work-items share out the tiles of TILE_M x TILE_N that are summed in registers.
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
    for (uint slow = 0; slow < (slows); ++slow) for (uint fast = 0; fast < (fasts); ++fast)
#else
#define FOR_PAIRS(slow, slows, fast, fasts)                                                       \
    for (uint pair = get_local_id(0), slow = pair / (fasts), fast = pair % (fasts); slow < (slows); \
         pair += GROUP_SIZE, slow = pair / (fasts), fast = pair % (fasts))
#endif

typedef union {
    packed vector[2];
    cplx scalar[TILE_N];
} TileRow;

// Indices past an edge repeat the last valid one; their results are never stored.
#define CLAMPED(i, count) ((i) < (count) ? (i) : (count) - 1)

KERNEL contract_tiled(ARGUMENTS, uint block_m, uint block_n) {
    SHARED cplx a_block[TILES_M][BLOCK_K][TILE_M];
    SHARED TileRow b_block[TILES_N][BLOCK_K];
    TileRow sums[TILES_EACH][TILE_M];

    const Offsets o = offsets(table, batches, M, N, K);
    const uint blocks_m = (M + block_m - 1) / block_m, blocks_n = (N + block_n - 1) / block_n;
    const uint group = get_group_id(0), batch = group / (blocks_m * blocks_n);
    const uint m0 = group / blocks_n % blocks_m * block_m, n0 = group % blocks_n * block_n;
    const uint rows = M - m0 < block_m ? M - m0 : block_m, columns = N - n0 < block_n ? N - n0 : block_n;
    const uint tiles_m = (rows + TILE_M - 1) / TILE_M, tiles_n = (columns + TILE_N - 1) / TILE_N;
    const real sign_a = flags & CONJUGATE_A ? -1 : 1, sign_b = flags & CONJUGATE_B ? -1 : 1;
    const packed conjugation = ALTERNATE((real)1, sign_b);
    a += a_start + o.a_batch[batch];
    b += b_start + o.b_batch[batch];
    c += c_start + o.c_batch[batch];

    for (uint k0 = 0; k0 < K; k0 += BLOCK_K) {
        const uint depth = K - k0 < BLOCK_K ? K - k0 : BLOCK_K;
        SYNCHRONISE();
#define GATHER_A                                             \
    UNROLL for (uint i = 0; i < TILE_M; ++i) a_block[tile][k][i] = \
        a[(size_t)o.a_k[k0 + k] + o.a_m[m0 + CLAMPED(tile * TILE_M + i, rows)]];
#define GATHER_B                                                    \
    UNROLL for (uint j = 0; j < TILE_N; ++j) b_block[tile][k].scalar[j] = \
        b[(size_t)o.b_k[k0 + k] + o.b_n[n0 + CLAMPED(tile * TILE_N + j, columns)]];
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
                        b_block[tile][k].vector[j] = LOAD_PACKED(b + o.b_k[k0 + k] + o.b_n[n0 + tile * TILE_N + j * PACK]);
                } else {
                    GATHER_B
                }
            }
        }
        SYNCHRONISE();

        uint mine = 0;
        FOR_PAIRS(tile_m, tiles_m, tile_n, tiles_n) {
            packed by_re[TILE_M][2], by_im[TILE_M][2];
            UNROLL for (uint i = 0; i < TILE_M; ++i) by_re[i][0] = by_re[i][1] = by_im[i][0] = by_im[i][1] = 0;
            SHARED const real *left = (SHARED const real *)a_block[tile_m];
            SHARED const TileRow *right = b_block[tile_n];
#pragma unroll 4
            for (size_t k = 0; k < depth; ++k) {
                const packed b0 = right[k].vector[0], b1 = right[k].vector[1];
                UNROLL for (uint i = 0; i < TILE_M; ++i) {
                    const real re = left[2 * (k * TILE_M + i)], im = left[2 * (k * TILE_M + i) + 1];
                    by_re[i][0] += re * b0, by_re[i][1] += re * b1;
                    by_im[i][0] += im * b0, by_im[i][1] += im * b1;
                }
            }
            UNROLL for (uint i = 0; i < TILE_M; ++i) {
                UNROLL for (uint j = 0; j < 2; ++j) {
                    const packed sum = by_re[i][j] * conjugation + sign_a * PACKED_TIMES_I(by_im[i][j] * conjugation);
                    sums[mine][i].vector[j] = k0 ? sums[mine][i].vector[j] + sum : sum;
                }
            }
            ++mine;
        }
    }

    uint mine = 0;
    FOR_PAIRS(tile_m, tiles_m, tile_n, tiles_n) {
        const uint n = n0 + tile_n * TILE_N;
        for (uint i = 0; i < TILE_M && tile_m * TILE_M + i < rows; ++i) {
            global cplx *row = c + o.c_m[m0 + tile_m * TILE_M + i];
            if (flags & C_N_DENSE && (tile_n + 1) * TILE_N <= columns) {
                UNROLL for (uint j = 0; j < 2; ++j) {
                    global cplx *out = row + o.c_n[n + j * PACK];
                    const packed sum = sums[mine][i].vector[j];
                    STORE_PACKED(flags & ACCUMULATE ? LOAD_PACKED(out) + sum : sum, out);
                }
            } else {
                for (uint j = 0; j < TILE_N && tile_n * TILE_N + j < columns; ++j) {
                    global cplx *out = row + o.c_n[n + j];
                    *out = flags & ACCUMULATE ? *out + sums[mine][i].scalar[j] : sums[mine][i].scalar[j];
                }
            }
        }
        ++mine;
    }
}

// out[rows[r], :] += sum_j weights[j] in[columns[j], :] over the entries j of sparse row r.
// `pattern` holds the rows, then where each one's entries start (and the last ends), then the columns.
#define SEGMENT (VECTORISED ? 64 * PACK : 1)
KERNEL combine(global cplx *out, uint out_start, global const cplx *in, uint in_start, global const uint *pattern,
               global const cplx *weights, uint row_count, uint length) {
    global const uint *starts = pattern + row_count, *columns = starts + row_count + 1;
    const uint segments = (length + SEGMENT - 1) / SEGMENT;
    FOR_EACH(item, (ulong)row_count * segments) {
        // A CPU finishes one segment of all rows while its inputs are in the cache.
        const uint r = VECTORISED ? item % row_count : item / segments;
        const uint first = SEGMENT * (VECTORISED ? item / row_count : item % segments);
        const uint end = length - first < SEGMENT ? length : first + SEGMENT;
        global cplx *target = out + out_start + (size_t)pattern[r] * length;
        for (uint j = starts[r]; j < starts[r + 1]; ++j) {
            global const cplx *source = in + in_start + (size_t)columns[j] * length;
            const cplx weight = weights[j];
            size_t i = first;
            for (; i + PACK <= end; i += PACK)
                STORE_PACKED(LOAD_PACKED(target + i) + PACKED_CMUL(weight, LOAD_PACKED(source + i)), target + i);
            for (; i < end; ++i) target[i] += cmul(weight, source[i]);
        }
    }
}
