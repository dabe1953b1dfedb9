// The layout of fields with sites in the lanes, decided here alone: [block, number, 8 sites]. See lattice/fold.py.
// A work-item holds WIDTH sites of a block, and a `place` is 8 block + the lane of its first one. The neighbours of a
// block's sites make up another block, with lane l in lane l ^ m. So in a place, the lane is a mask for all of them.
#include "device/common.cl"

#define LANES 8
#define PARTS (LANES / WIDTH)
#if WIDTH > 1
#define OF_WIDTH(name) JOIN(name, WIDTH)
#define LOAD_LANES(values) OF_WIDTH(vload)(0, values)
#define STORE_LANES(v, values) OF_WIDTH(vstore)(v, 0, values)
#define ANY any
#else
#define OF_WIDTH(name) name
#define LOAD_LANES(values) (values)[0]
#define STORE_LANES(v, values) ((values)[0] = (v))
#define ANY
#endif
typedef OF_WIDTH(REAL) lanes;
#include "device/complex.cl"

#define FOR_PLACES_OF(share, place, sites) \
    FOR_SHARE(share, item, (sites) / WIDTH) for (uint place = item * WIDTH, once = 1; once; once = 0)
#define FOR_PLACES(place, sites) FOR_PLACES_OF(own_share(), place, sites)

typedef lanes entry;
#define ENTRY(numbers, i) (numbers)[(i) * PARTS]
#define ENTRIES_OF(field, place, count) ((field) + (size_t)((place) / LANES) * (count) * PARTS + (place) % LANES / WIDTH)
#define NEIGHBOUR(neighbours, place, direction) ((neighbours)[(place) / LANES * 8 + (direction)] ^ (place) % LANES)

// Lane l ^ mask goes to lane l.
#if WIDTH == 1
#define exchanged(v, mask) (v)
#elif defined(__AVX2__) && WIDTH << DOUBLE == 8
INLINE lanes exchanged(lanes v, uint mask) {
    const int8 order = (int8)(0, 1, 2, 3, 4, 5, 6, 7) ^ (int)(mask << DOUBLE);
    return JOIN(as_, OF_WIDTH(REAL))(__builtin_ia32_permvarsf256(as_float8(v), order));
}
#else
#if DOUBLE
#define INDEX ulong
#else
#define INDEX uint
#endif
constant INDEX IN_ORDER[LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
INLINE lanes exchanged(lanes v, uint mask) { return shuffle(v, LOAD_LANES(IN_ORDER) ^ (INDEX)mask); }
#endif

// Puts complex numbers that were loaded from `place` into the lanes of the sites that asked for them.
#define ALIGN(numbers, count, place)                                              \
    if ((place) % WIDTH)                                                          \
        UNROLL for (int n_ = 0; n_ < (count); ++n_) {                             \
            (numbers)[n_].re = exchanged((numbers)[n_].re, (place) % WIDTH);      \
            (numbers)[n_].im = exchanged((numbers)[n_].im, (place) % WIDTH);      \
        }

INLINE Complex load(global const lanes *numbers, size_t i) {
    const Complex z = {ENTRY(numbers, 2 * i), ENTRY(numbers, 2 * i + 1)};
    return z;
}

INLINE void store(global lanes *numbers, size_t i, Complex z) { ENTRY(numbers, 2 * i) = z.re, ENTRY(numbers, 2 * i + 1) = z.im; }

#define SPINOR_AT(field, place) ENTRIES_OF(field, place, 24)
#define COMPONENT(field, place, i) load(SPINOR_AT(field, place), i)
#define look_ahead(field, neighbours, sites, place, direction, share)

INLINE Complex complex_of(lanes re, lanes im) {
    const Complex z = {re, im};
    return z;
}

INLINE Complex product(Complex a, Complex b) {
    return complex_of(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

INLINE Complex conjugated(Complex a) { return complex_of(a.re, -a.im); }
INLINE Complex stretched(lanes factor, Complex a) { return complex_of(factor * a.re, factor * a.im); }
INLINE Complex turned(Complex a) { return complex_of(-a.im, a.re); }
// Re a^* b
INLINE lanes overlap(Complex a, Complex b) { return a.re * b.re + a.im * b.im; }
#define ZERO complex_of((lanes)(0), (lanes)(0))
