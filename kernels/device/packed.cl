// PACK complex numbers in one vector, real and imaginary parts alternating as they do in memory.
// A product with a scalar a is then a.x * v + a.y * i v, and the factor i is applied once, after summing.
#include "device/common.cl"

#if PACK == 1
#define PACK_REALS 2
#define SWAPPED(v) (v).s10
#define ALTERNATE(a, b) (packed)(a, b)
#elif PACK == 2
#define PACK_REALS 4
#define SWAPPED(v) (v).s1032
#define ALTERNATE(a, b) (packed)(a, b, a, b)
#elif PACK == 4
#define PACK_REALS 8
#define SWAPPED(v) (v).s10325476
#define ALTERNATE(a, b) (packed)(a, b, a, b, a, b, a, b)
#else
#define PACK_REALS 16
#define SWAPPED(v) (v).s1032547698badcfe
#define ALTERNATE(a, b) (packed)(a, b, a, b, a, b, a, b, a, b, a, b, a, b, a, b)
#endif

typedef JOIN(REAL, PACK_REALS) packed;

#if defined(__clang__) && VECTORISED
// Some runtimes turn vload into a call, or into scalar loads.
typedef packed __attribute__((aligned(sizeof(real)))) unaligned_packed;
#define LOAD_PACKED(pointer) (*(global const unaligned_packed *)(pointer))
#define STORE_PACKED(value, pointer) (*(global unaligned_packed *)(pointer) = (value))
#else
#define LOAD_PACKED(pointer) JOIN(vload, PACK_REALS)(0, (global const real *)(pointer))
#define STORE_PACKED(value, pointer) JOIN(vstore, PACK_REALS)(value, 0, (global real *)(pointer))
#endif

#define PACKED_TIMES_I(v) (SWAPPED(v) * ALTERNATE((real)-1, (real)1))
#define PACKED_CMUL(a, v) ((a).x * (v) + (a).y * PACKED_TIMES_I(v))
