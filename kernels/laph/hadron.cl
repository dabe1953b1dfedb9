// Site-by-site pieces of hadron tensors, on one time slice. Blocks of colour vectors are [site, colour, column];
// a kernel that takes `start` and `stride` reads `width` adjacent columns of a wider block.
#include "device/packed.cl"

// A CPU work-item takes a whole row, a vector at a time; a GPU work-item takes one column.
#if VECTORISED
#define PARTS(width) 1
#define FIRST(item, width) 0
#define END(item, width) (width)
#else
#define PARTS(width) (width)
#define FIRST(item, width) ((item) % (width))
#define END(item, width) ((item) % (width) + 1)
#endif

// out(x) = U(x) in(x + direction) over one link. Directions count +x, -x, +y, -y, +z, -z, as in `neighbours`.
KERNEL displace(global cplx *out, global const cplx *in, global const cplx *links, global const uint *neighbours,
                uint t, uint direction, uint sites, uint width) {
    FOR_EACH(item, (ulong)sites * PARTS(width)) {
        const size_t site = item / PARTS(width), other = neighbours[6 * site + direction];
        const bool back = direction & 1;
        global const cplx *u = links + ((size_t)t * sites + (back ? other : site)) * 36 + direction / 2 * 9;
        global const cplx *v = in + 3 * other * width;
        for (int a = 0; a < 3; ++a) {
            const cplx u0 = back ? conjugate(u[a]) : u[3 * a], u1 = back ? conjugate(u[3 + a]) : u[3 * a + 1],
                       u2 = back ? conjugate(u[6 + a]) : u[3 * a + 2];
            global cplx *row = out + (3 * site + a) * width;
            size_t i = FIRST(item, width);
            for (; i + PACK <= END(item, width); i += PACK) {
                const packed v0 = LOAD_PACKED(v + i), v1 = LOAD_PACKED(v + width + i), v2 = LOAD_PACKED(v + 2 * width + i);
                const packed by_im = u0.y * v0 + u1.y * v1 + u2.y * v2;
                STORE_PACKED(u0.x * v0 + u1.x * v1 + u2.x * v2 + PACKED_TIMES_I(by_im), row + i);
            }
            for (; i < END(item, width); ++i) row[i] = cmul(u0, v[i]) + cmul(u1, v[width + i]) + cmul(u2, v[2 * width + i]);
        }
    }
}

// Pairs (i, j) are taken for `height` values of i from `lowest`, each with j below `width` or, in a triangle, below i.
INLINE size_t pairs_before(size_t i, size_t lowest, size_t width, bool triangle) {
    return triangle ? (i * (i - 1) - lowest * (lowest - 1)) / 2 : (i - lowest) * width;
}

// out[site, c, (i, j)] = epsilon_abc first[site, a, i] second[site, b, j]
KERNEL diquark(global cplx *out, global const cplx *first, uint first_start, uint first_stride,
               global const cplx *second, uint second_start, uint second_stride, uint lowest, uint height, uint width,
               uint triangle, uint sites) {
    const size_t pairs = pairs_before(lowest + height, lowest, width, triangle);
    FOR_EACH(item, (ulong)sites * 3 * (VECTORISED ? 1 : height * width)) {
        const size_t row = VECTORISED ? item : item / width / height, site = row / 3;
        const size_t a = 3 * site + (row + 1) % 3, b = 3 * site + (row + 2) % 3;
        global const cplx *second_a = second + second_start + a * second_stride;
        global const cplx *second_b = second + second_start + b * second_stride;
        for (size_t i = lowest + FIRST(item / width, height); i < lowest + END(item / width, height); ++i) {
            const cplx fa = first[first_start + a * first_stride + i], fb = first[first_start + b * first_stride + i];
            global cplx *target = out + row * pairs + pairs_before(i, lowest, width, triangle);
            const size_t end = triangle && i < END(item, width) ? i : END(item, width);
            size_t j = FIRST(item, width);
            for (; j + PACK <= end; j += PACK) {
                const packed sa = LOAD_PACKED(second_a + j), sb = LOAD_PACKED(second_b + j);
                const packed by_im = fa.y * sb - fb.y * sa;
                STORE_PACKED(fa.x * sb - fb.x * sa + PACKED_TIMES_I(by_im), target + j);
            }
            for (; j < end; ++j) target[j] = cmul(fa, second_b[j]) - cmul(fb, second_a[j]);
        }
    }
}

// Whole mode tensors from the sums in[row, (i, j), n - skipped] that symmetry leaves. Each of the `count` tensors has a
// factor, and an entry of `places`: its row, where it starts, the strides of i, j and n in it, whether it is
// conjugated, and how many of its indices are antisymmetric. With all three, j < i < n is all that is read.
KERNEL unfold(global cplx *out, global const cplx *in, global const uint *places, global const cplx *factors, uint count,
              uint lowest, uint height, uint width, uint triangle, uint skipped, uint modes) {
    const size_t pairs = pairs_before(lowest + height, lowest, width, triangle);
    FOR_EACH(item, (ulong)count * height * width * PARTS(modes)) {
        const size_t pair = item / PARTS(modes), j = pair % width, i = lowest + pair / width % height;
        global const uint *place = places + 7 * (pair / width / height);
        const size_t si = place[2], sj = place[3], sn = place[4], antisymmetric = place[6];
        const cplx factor = factors[pair / width / height];
        global cplx *tensor = out + place[1];
        for (size_t n = FIRST(item, modes); n < END(item, modes); ++n) {
            if (antisymmetric && i == j) tensor[i * si + i * sj + n * sn] = 0;
            if (antisymmetric == 3 && i == j && i != n) tensor[i * si + n * sj + i * sn] = tensor[n * si + i * sj + i * sn] = 0;
            if ((antisymmetric && j >= i) || (antisymmetric == 3 && n <= i)) continue;
            const size_t row = place[0] * pairs + pairs_before(i, lowest, width, triangle) + j;
            const cplx sum = cmul(factor, in[row * (modes - skipped) + n - skipped]), value = place[5] ? conjugate(sum) : sum;
            tensor[i * si + j * sj + n * sn] = value;
            if (antisymmetric) tensor[j * si + i * sj + n * sn] = -value;
            if (antisymmetric == 3) {
                tensor[j * si + n * sj + i * sn] = tensor[n * si + i * sj + j * sn] = value;
                tensor[i * si + n * sj + j * sn] = tensor[n * si + j * sj + i * sn] = -value;
            }
        }
    }
}

// out[site, colour, slot, :] = phases[wave, site mod period] in[site, colour, first column of the slot + :]
// for the `count` entries (slot, first column, wave) of `picks`; `slots` is the extent of out's third axis.
KERNEL phased(global cplx *out, uint slots, global const cplx *in, uint start, uint stride, uint width,
              global const uint *picks, uint count, global const cplx *phases, uint period, uint sites) {
    FOR_EACH(item, (ulong)sites * 3 * PARTS(width)) {
        const size_t row = item / PARTS(width), place = row / 3 % period;
        for (uint pick = 0; pick < count; ++pick) {
            const cplx phase = phases[picks[3 * pick + 2] * period + place];
            global const cplx *source = in + start + row * stride + picks[3 * pick + 1];
            global cplx *target = out + (row * slots + picks[3 * pick]) * width;
            size_t i = FIRST(item, width);
            for (; i + PACK <= END(item, width); i += PACK) STORE_PACKED(PACKED_CMUL(phase, LOAD_PACKED(source + i)), target + i);
            for (; i < END(item, width); ++i) target[i] = cmul(phase, source[i]);
        }
    }
}
