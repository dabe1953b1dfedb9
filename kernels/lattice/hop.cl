// The hopping term at one site, in either layout: the measured and the simulated quarks share it.
#include "lattice/clover.cl"

// A CPU has too few registers for the 24 sums. Left alone, the compiler spills them over and over; this makes it
// store each product once and add them up at the end.
#if VECTORISED
#define PARKED volatile
#else
#define PARKED
#endif

// [direction, upper spin, colour, (re, im)]. A GPU adds them up as they come, and has a chirality for the direction.
typedef PARKED lanes Products[VECTORISED ? 8 : 2][2][3][2];

INLINE void keep(Products products, int direction, int upper, int a, Complex z) {
#if VECTORISED
    products[direction][upper][a][0] = z.re, products[direction][upper][a][1] = z.im;
#else
    UNROLL for (int chirality = 0; chirality < 2; ++chirality) {
        const int spin = chirality ? lower_spin(direction, upper) - 2 : upper;
        Complex sum = {products[chirality][spin][a][0], products[chirality][spin][a][1]};
        sum = add_turned(sum, chirality ? 4 - power_of_i(direction, upper) : 0, z);
        products[chirality][spin][a][0] = sum.re, products[chirality][spin][a][1] = sum.im;
    }
#endif
}

// `links` is [site, direction, 3, 3] and `neighbours` [site, direction], with directions +x, -x, ... -t.
// The links already carry -1/2, the anisotropy and the boundary's sign, and backward ones are already adjoints.
#define HOPPING global const lanes *restrict in, global const entry *restrict links, global const uint *restrict neighbours, uint sites

// With FACES the lattice is one rank's slab. A neighbour in time past its `sites` is in `faces`, projected already.
#if defined(FACES) && FACES
#define AND_FACES(faces) , faces
#define IS_OUTSIDE(direction, other) ((direction) >= 6 && (other) >= sites)
#define FACE(other, upper, b) load(faces, 6 * ((other) - sites) + 3 * (upper) + (b))
#else
#define AND_FACES(faces)
#define IS_OUTSIDE(direction, other) false
#define FACE(other, upper, b) h[b]
#endif

// Without `restrict`: inlined, that leaves an intrinsic that Oclgrind lacks.
INLINE void hop_along(int direction, Products products, global const lanes *in, global const entry *links,
                      global const uint *neighbours, uint sites, size_t site AND_FACES(global const lanes *faces)) {
    global const entry *u = &ENTRY(ENTRIES_OF(links, site, 144), 18 * direction);
    const size_t other = NEIGHBOUR(neighbours, site, direction);
    UNROLL for (int upper = 0; upper < 2; ++upper) {
        Complex h[3];
        if (IS_OUTSIDE(direction, other)) {
            UNROLL for (int b = 0; b < 3; ++b) h[b] = FACE(other, upper, b);
        } else
            project(h, in, other, direction, upper);
        ALIGN(h, 3, other);
        UNROLL for (int a = 0; a < 3; ++a) {
            look_ahead(in, neighbours, sites, site, direction, 3 * upper + a);
            Complex z;
            UNROLL for (int b = 0; b < 3; ++b) {
                const entry re = ENTRY(u, 6 * a + 2 * b), im = ENTRY(u, 6 * a + 2 * b + 1);
                if (b == 0) z.re = re * h[0].re - im * h[0].im, z.im = re * h[0].im + im * h[0].re;
                else ADD_PRODUCT(z, re, im, h[b]);
            }
            keep(products, direction, upper, a, z);
        }
    }
}

// Written out, since Intel's compiler does not unroll so long a loop.
INLINE void hop(Products products, global const lanes *in, global const entry *links, global const uint *neighbours,
                uint sites, size_t site AND_FACES(global const lanes *faces)) {
#if !VECTORISED
    UNROLL for (int i = 0; i < 24; ++i) products[i / 12][i / 6 % 2][i / 2 % 3][i % 2] = -(real)0;
#endif
    // The condition always holds. It keeps a GPU's compiler from loading all directions before it uses any.
#define ALONG(direction)                                                 \
    if (VECTORISED || NEIGHBOUR(neighbours, site, direction) != UINT_MAX) \
        hop_along(direction, products, in, links, neighbours, sites, site AND_FACES(faces));
    ALONG(0) ALONG(1) ALONG(2) ALONG(3) ALONG(4) ALONG(5) ALONG(6) ALONG(7)
}

// One chirality of D in, which just fits a CPU's registers.
INLINE void collect(Complex sum[6], Products products, int chirality) {
#if !VECTORISED
    UNROLL for (int i = 0; i < 6; ++i) sum[i].re = products[chirality][i / 3][i % 3][0], sum[i].im = products[chirality][i / 3][i % 3][1];
#else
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
#endif
}
