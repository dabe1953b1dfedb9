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
