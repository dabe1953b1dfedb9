// sum over x of exp(-i p.x) left[x, c, A] right[x, c, B] for many momenta: the colour sum once for each site, and then
// the Fourier sums over x, y and z in turn. The host defines LONGEST, a bound on the sites of a line along x.
#include "device/packed.cl"

#define TILE_B (VECTORS * PACK)
#define FOR_TILE(i, j) UNROLL for (uint i = 0; i < TILE_A; ++i) UNROLL for (uint j = 0; j < VECTORS; ++j)

typedef packed Tile[TILE_A][VECTORS];

#if VECTORISED
// A CPU copies a tile's columns of a line, and i times them, to where they stay in the cache.
typedef const packed (*Line)[2][VECTORS];
#define RIGHT(row, part, j) line[row][part][j]
#else
typedef global const cplx *Line;
#define RIGHT(row, part, j) (part ? times_i(line[(row) * right_stride]) : line[(row) * right_stride])
#endif

// `left` is at a line's first site, and `rows` are the tile's columns in it.
INLINE void colour_sum(Tile sum, global const cplx *left, size_t left_stride, const uint *rows, real sign, Line line,
                       size_t right_stride, size_t x) {
    FOR_TILE(i, j) sum[i][j] = 0;
    UNROLL for (size_t row = 3 * x; row < 3 * x + 3; ++row) {
        UNROLL for (uint i = 0; i < TILE_A; ++i) {
            global const real *factor = (global const real *)(left + row * left_stride + rows[i]);
            const real re = factor[0], im = VECTORISED ? factor[1] : sign * factor[1];
            UNROLL for (uint j = 0; j < VECTORS; ++j) {
                sum[i][j] += re * RIGHT(row, 0, j);
                sum[i][j] += im * RIGHT(row, 1, j);
            }
        }
    }
}

// out[z, slot, A, B], with A and B rounded up to whole tiles. A slot is a pair (px, py), and those of one |px| are
// adjacent: `ends` says where each |px| stops. `waves` [|px|, x] holds (cos, sin) for x up to half a line, and `phases`
// [slot, y] the factors of the cosine and of the sine sum.
KERNEL plane_sums(global cplx *out, global const cplx *left, uint left_start, uint height, uint conjugated,
                  global const cplx *right, uint right_start, uint right_stride, uint width, global const uint *ends,
                  uint wave_count, global const cplx *waves, global const cplx *phases, uint nx, uint ny, uint planes) {
    const uint tiles_a = (height + TILE_A - 1) / TILE_A, tiles_b = (width + TILE_B - 1) / TILE_B;
    const uint runs = (tiles_a + RUN - 1) / RUN, slots = ends[wave_count - 1], folded = nx / 2 + 1;
    const size_t out_stride = tiles_b * TILE_B, slot_stride = tiles_a * TILE_A * out_stride;
    const real sign = conjugated ? -1 : 1;
    FOR_EACH(item, (ulong)planes * runs * tiles_b) {
        const size_t b = item % tiles_b * TILE_B, run = item / tiles_b % runs, z = item / tiles_b / runs;
        for (size_t y = 0; y < ny; ++y) {
            const size_t first_row = (z * ny + y) * nx * 3;
            global const cplx *columns = right + right_start + first_row * right_stride + b;
#if VECTORISED
            packed line[3 * LONGEST][2][VECTORS];
            for (size_t row = 0; row < 3 * nx; ++row) {
                union {
                    packed vector[VECTORS];
                    cplx scalar[TILE_B];
                } own;
                if (b + TILE_B <= width) {
                    UNROLL for (uint j = 0; j < VECTORS; ++j) own.vector[j] = LOAD_PACKED(columns + row * right_stride + j * PACK);
                } else {
                    for (uint j = 0; j < TILE_B; ++j) own.scalar[j] = b + j < width ? columns[row * right_stride + j] : (cplx)0;
                }
                UNROLL for (uint j = 0; j < VECTORS; ++j)
                    line[row][0][j] = own.vector[j], line[row][1][j] = sign * PACKED_TIMES_I(own.vector[j]);
            }
#else
            const Line line = columns;
#endif
            for (size_t tile = run * RUN; tile < tiles_a && tile < (run + 1) * RUN; ++tile) {
                uint rows[TILE_A];
                UNROLL for (uint i = 0; i < TILE_A; ++i) rows[i] = tile * TILE_A + i < height ? tile * TILE_A + i : height - 1;
                global const cplx *factors = left + left_start + first_row * height;
#if VECTORISED
                // The sites x and -x have the same cosine and opposite sines.
                Tile even[LONGEST / 2 + 1], odd[LONGEST / 2 + 1];
                ROLLED for (size_t x = 0; x < nx; ++x) {
                    Tile sum;
                    colour_sum(sum, factors, height, rows, sign, line, right_stride, x);
                    if (x < folded) {
                        FOR_TILE(i, j) even[x][i][j] = odd[x][i][j] = sum[i][j];
                    } else {
                        FOR_TILE(i, j) {
                            const packed other = even[nx - x][i][j];
                            even[nx - x][i][j] = other + sum[i][j], odd[nx - x][i][j] = other - sum[i][j];
                        }
                    }
                }
#else
                // A GPU's registers hold no line, so it goes along the line once for four waves. Its tile is one number.
                packed coming[4][2];
#endif
                for (uint wave = 0, slot = 0; wave < wave_count; ++wave) {
                    Tile cosines, sines;
#if VECTORISED
                    global const real *weights = (global const real *)(waves + wave * folded);
                    FOR_TILE(i, j) cosines[i][j] = sines[i][j] = 0;
                    ROLLED for (size_t x = 0; x < folded; ++x) FOR_TILE(i, j) cosines[i][j] += weights[2 * x] * even[x][i][j];
                    if (weights[3] != 0) {
                        ROLLED for (size_t x = 1; x < folded; ++x) FOR_TILE(i, j) sines[i][j] += weights[2 * x + 1] * odd[x][i][j];
                    }
#else
                    if (wave % 4 == 0) {
                        UNROLL for (uint w = 0; w < 4; ++w) coming[w][0] = coming[w][1] = 0;
                        ROLLED for (uint x = 0; x < nx; ++x) {
                            Tile sum;
                            colour_sum(sum, factors, height, rows, sign, line, right_stride, x);
                            UNROLL for (uint w = 0; w < 4; ++w) {
                                const cplx weight = waves[min(wave + w, wave_count - 1) * folded + min(x, nx - x)];
                                coming[w][0] += weight.x * sum[0][0];
                                coming[w][1] += (x < folded ? weight.y : -weight.y) * sum[0][0];
                            }
                        }
                    }
                    cosines[0][0] = coming[0][0], sines[0][0] = coming[0][1];
                    UNROLL for (uint w = 0; w < 3; ++w) coming[w][0] = coming[w + 1][0], coming[w][1] = coming[w + 1][1];
#endif
                    for (; slot < ends[wave]; ++slot) {
                        const cplx by_cosine = phases[2 * (slot * ny + y)], by_sine = phases[2 * (slot * ny + y) + 1];
                        global cplx *target = out + (z * slots + slot) * slot_stride + tile * TILE_A * out_stride + b;
                        FOR_TILE(i, j) {
                            const packed by_im = by_cosine.y * cosines[i][j] + by_sine.y * sines[i][j];
                            packed sum = y ? LOAD_PACKED(target + i * out_stride + j * PACK) : (packed)0;
                            sum += by_cosine.x * cosines[i][j];
                            sum += by_sine.x * sines[i][j];
                            STORE_PACKED(sum + PACKED_TIMES_I(by_im), target + i * out_stride + j * PACK);
                        }
                    }
                }
            }
        }
    }
}

// out[row, A, B] (+)= sum over the planes of phases[row, z] in[z, slot of the row, A, B]. The first is z = `lowest`.
KERNEL across_planes(global cplx *out, uint out_start, global const cplx *in, global const uint *slot_of, uint rows,
                     uint slots, uint height, uint width, global const cplx *phases, uint nz, uint lowest, uint planes) {
    const size_t in_stride = (width + TILE_B - 1) / TILE_B * TILE_B, vectors = (width + PACK - 1) / PACK;
    const size_t slot_stride = (height + TILE_A - 1) / TILE_A * TILE_A * in_stride;
    FOR_EACH(item, (ulong)height * rows * (VECTORISED ? 1 : width)) {
        const size_t line = VECTORISED ? item : item / width, row = line % rows, a = line / rows;
        for (size_t v = VECTORISED ? 0 : item % width; v < (VECTORISED ? vectors : item % width + 1); ++v) {
            global const cplx *source = in + slot_of[row] * slot_stride + a * in_stride + v * PACK;
            packed by_re = 0, by_im = 0;
            for (size_t z = 0; z < planes; ++z) {
                const cplx phase = phases[row * nz + lowest + z];
                const packed term = LOAD_PACKED(source + z * slots * slot_stride);
                by_re += phase.x * term, by_im += phase.y * term;
            }
            const union {
                packed vector;
                cplx scalar[PACK];
            } sum = {by_re + PACKED_TIMES_I(by_im)};
            global cplx *target = out + out_start + (row * height + a) * width + v * PACK;
            for (size_t j = 0; j < PACK && v * PACK + j < width; ++j)
                target[j] = lowest ? target[j] + sum.scalar[j] : sum.scalar[j];
        }
    }
}
