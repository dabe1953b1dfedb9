// The hopping term at one site, for many sources at once.
#include "clover.cl"

// A CPU has too few registers for the 24 sums. Left alone, the compiler spills them over and over; this makes it
// store each product once and add them up at the end.
#if VECTORISED
#define PARKED volatile
#else
#define PARKED
#endif

// [direction, upper spin, colour, (re, im)]
typedef PARKED lanes Products[8][2][3][2];

// `links` is [site, direction, 3, 3] and `neighbours` [site, direction], with directions +x, -x, ... -t.
// The links already carry -1/2, the anisotropy and the boundary's sign, and backward ones are already adjoints.
#define HOPPING global const lanes *restrict in, global const real *restrict links, global const uint *restrict neighbours, uint sites

// Without `restrict`: inlined, that leaves an intrinsic that Oclgrind lacks.
INLINE void hop(Products products, global const lanes *in, global const real *links, global const uint *neighbours,
                uint sites, size_t site) {
    const size_t next = site + 1 < sites ? site + 1 : site;
    UNROLL for (int direction = 0; direction < 8; ++direction) {
        global const real *u = links + (8 * site + direction) * 18;
        const size_t other = 12 * (size_t)neighbours[8 * site + direction];
        global const char *coming = (global const char *)(in + 24 * PARTS * (size_t)neighbours[8 * next + direction]);
        UNROLL for (int upper = 0; upper < 2; ++upper) {
            const int lower = lower_spin(direction, upper), power = power_of_i(direction, upper);
            Complex h[3];
            UNROLL for (int b = 0; b < 3; ++b)
                h[b] = add_turned(load(in, other + 3 * upper + b), power, load(in, other + 3 * lower + b));
            UNROLL for (int a = 0; a < 3; ++a) {
                if (direction > 1) {
                    const int share = 4 * sizeof(lanes), first = (3 * upper + a) * share;
                    UNROLL for (int byte = 0; byte < share; byte += 64) PREFETCH(coming + first + byte);
                    FENCE;
                }
                Complex z;
                UNROLL for (int b = 0; b < 3; ++b) {
                    const real re = u[6 * a + 2 * b], im = u[6 * a + 2 * b + 1];
                    if (b == 0) z.re = re * h[0].re - im * h[0].im, z.im = re * h[0].im + im * h[0].re;
                    else ADD_PRODUCT(z, re, im, h[b]);
                }
                products[direction][upper][a][0] = z.re, products[direction][upper][a][1] = z.im;
            }
        }
    }
}

// One chirality of D in, which just fits a CPU's registers.
INLINE void collect(Complex sum[6], Products products, int chirality) {
    UNROLL for (int i = 0; i < 6; ++i) sum[i].re = sum[i].im = -(real)0;
    UNROLL for (int direction = 0; direction < 8; ++direction) {
        UNROLL for (int upper = 0; upper < 2; ++upper) {
            const int spin = chirality ? lower_spin(direction, upper) - 2 : upper;
            const int power = chirality ? 4 - power_of_i(direction, upper) : 0;
            UNROLL for (int a = 0; a < 3; ++a) {
                const Complex z = {products[direction][upper][a][0], products[direction][upper][a][1]};
                sum[3 * spin + a] = add_turned(sum[3 * spin + a], power, z);
            }
        }
    }
}
