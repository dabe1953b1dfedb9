// The layout of quark fields, decided here alone: [site, spin, colour, (re, im), LANES sources].
// On a CPU a work-item holds all sources in one vector; on a GPU it holds one, and its neighbours the others.
#include "common.cl"

#if VECTORISED
typedef JOIN(REAL, LANES) lanes;
#define PARTS 1
#else
typedef real lanes;
#define PARTS LANES
#endif

// With NARROW, the solver's iterations are in single precision and its solutions in double.
#if defined(NARROW) && NARROW
#define INNER_REAL float
#else
#define INNER_REAL REAL
#endif
#if VECTORISED
#define INNER_LANES JOIN(INNER_REAL, LANES)
#define FROM_INNER JOIN(convert_, JOIN(REAL, LANES))
#else
#define INNER_LANES INNER_REAL
#define FROM_INNER JOIN(convert_, REAL)
#endif
typedef INNER_LANES inner_lanes;
#define TO_INNER JOIN(convert_, INNER_LANES)

// The group size is a multiple of PARTS, so a work-item keeps its part through every FOR_EACH.
#define PART (get_global_id(0) % PARTS)
#define FOR_PARTS(item, count) FOR_EACH(item, (ulong)(count) * PARTS)

typedef struct {
    lanes re, im;
} Complex;

// Complex number `i` of a field; a site has twelve.
INLINE Complex load(global const lanes *field, size_t i) {
    const Complex z = {field[2 * i * PARTS + PART], field[(2 * i + 1) * PARTS + PART]};
    return z;
}

#define STORE(field, i, z) \
    (field[2 * (size_t)(i) * PARTS + PART] = (z).re, field[(2 * (size_t)(i) + 1) * PARTS + PART] = (z).im)

// z += (re + i im) w, for scalars or lanes re and im.
#define ADD_PRODUCT(z, re_, im_, w) \
    ((z).re += (re_) * (w).re, (z).re -= (im_) * (w).im, (z).im += (re_) * (w).im, (z).im += (im_) * (w).re)

INLINE Complex add_scaled(Complex a, real weight, Complex b) {
    a.re += weight * b.re, a.im += weight * b.im;
    return a;
}
