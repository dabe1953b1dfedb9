// Precision, complex arithmetic, and the loop that maps items onto work-items.
// The host defines DOUBLE, VECTORISED and GROUP_SIZE for every program.

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)

#if DOUBLE
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#define REAL double
#define PI M_PI
#else
#define REAL float
#define PI M_PI_F
#endif

typedef REAL real;
typedef JOIN(REAL, 2) cplx;

#ifdef __clang__
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("nounroll")
#else
#define INLINE static inline
#define UNROLL
#define ROLLED
#endif

// A GPU holds an array in registers only if its indices are constants. A CPU compiles a loop sooner, and runs it as fast.
#if VECTORISED
#define ROLLED_ON_CPU ROLLED
#else
#define ROLLED_ON_CPU UNROLL
#endif

#define KERNEL kernel __attribute__((reqd_work_group_size(GROUP_SIZE, 1, 1))) void

// One of several equal shares of a loop.
typedef struct {
    size_t index, of;
} Share;

INLINE Share own_share(void) {
    const Share share = {get_global_id(0), get_global_size(0)};
    return share;
}

#if VECTORISED
// A share is one run of neighbouring items.
#define FOR_SHARE(share, i, count)                                  \
    for (size_t i = (ulong)(count) * (share).index / (share).of,    \
                i##_end = (ulong)(count) * ((share).index + 1) / (share).of; \
         i < i##_end; ++i)
#else
// Neighbouring shares take neighbouring items.
#define FOR_SHARE(share, i, count) for (size_t i = (share).index; i < (count); i += (share).of)
#endif
#define FOR_EACH(i, count) FOR_SHARE(own_share(), i, count)

// A burst of prefetches stalls a CPU, so they are spread among the arithmetic; the fence keeps them where they are.
#if VECTORISED && defined(__clang__) && (defined(__x86_64__) || defined(__aarch64__))
#define PREFETCH(pointer) __builtin_prefetch((const void *)(size_t)(pointer), 0, 2)
#define FENCE __asm__ volatile("" ::: "memory")
#else
#define PREFETCH(pointer)
#define FENCE
#endif

INLINE cplx conjugate(cplx a) { return (cplx)(a.x, -a.y); }
INLINE cplx times_i(cplx a) { return (cplx)(-a.y, a.x); }
INLINE cplx cmul(cplx a, cplx b) { return a.x * b + a.y * times_i(b); }
INLINE real norm2(cplx a) { return a.x * a.x + a.y * a.y; }
