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

#define KERNEL kernel __attribute__((reqd_work_group_size(GROUP_SIZE, 1, 1))) void

#if VECTORISED
// Each work-item takes one run of neighbouring items.
#define FOR_EACH(i, count)                                                          \
    for (size_t i = (ulong)(count) * get_global_id(0) / get_global_size(0),         \
                i##_end = (ulong)(count) * (get_global_id(0) + 1) / get_global_size(0); \
         i < i##_end; ++i)
#else
// Neighbouring work-items take neighbouring items.
#define FOR_EACH(i, count) for (size_t i = get_global_id(0); i < (count); i += get_global_size(0))
#endif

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
