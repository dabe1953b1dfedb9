// The layout of quark fields for many sources, decided here alone:
// [site, spin, colour, (re, im), LANES sources].
// On a CPU a work-item holds all sources in one vector; on a GPU it holds one, and its neighbours the others.
#include "device/common.cl"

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

#include "device/complex.cl"

// Complex number `i` of a field; a site has twelve.
INLINE Complex load(global const lanes *field, size_t i) {
    const Complex z = {field[2 * i * PARTS + PART], field[(2 * i + 1) * PARTS + PART]};
    return z;
}

#define STORE(field, i, z) \
    (field[2 * (size_t)(i) * PARTS + PART] = (z).re, field[(2 * (size_t)(i) + 1) * PARTS + PART] = (z).im)

// What hop.cl and clover.cl ask of a layout. Here all lanes share a site, and so its links and clover term.
typedef real entry;
#define ENTRY(matrix, i) (matrix)[i]
#define ENTRIES_OF(matrices, site, count) ((matrices) + (size_t)(site) * (count))
#define NEIGHBOUR(neighbours, site, direction) (neighbours)[8 * (site) + (direction)]
#define COMPONENT(field, site, i) load(field, 12 * (size_t)(site) + (i))
#define ALIGN(numbers, count, site)

// One of six shares of the neighbour that the next site will need.
INLINE void look_ahead(global const lanes *field, global const uint *neighbours, uint sites, size_t site, int direction,
                       int share) {
    if (direction > 1) {
        const size_t next = NEIGHBOUR(neighbours, site + 1 < sites ? site + 1 : site, direction);
        global const char *coming = (global const char *)(field + 24 * PARTS * next + 4 * share);
        UNROLL for (int byte = 0; byte < 4 * (int)sizeof(lanes); byte += 64) PREFETCH(coming + byte);
        FENCE;
    }
}
