// Sums over a field, for each source. They are left in `partial` as [work-group, SUMS, source] and added up
// afterwards, so their order is fixed. The including file defines SUMS.
#include "device/spinor.cl"

#define ADD(a, b) ((a) + (b))
#define FOR_SUMS UNROLL for (int which = 0; which < SUMS; ++which)

#if VECTORISED
#define REDUCE(values, COMBINE) FOR_SUMS partial[get_group_id(0) * SUMS + which] = values[which];
#define SCRATCH
#else
#define SCRATCH local real scratch[GROUP_SIZE];
#define REDUCE(values, COMBINE)                                                              \
    for (int which = 0; which < SUMS; ++which) {                                             \
        const uint me = get_local_id(0);                                                     \
        barrier(CLK_LOCAL_MEM_FENCE);                                                        \
        scratch[me] = values[which];                                                         \
        for (uint apart = GROUP_SIZE / 2; apart >= LANES; apart /= 2) {                      \
            barrier(CLK_LOCAL_MEM_FENCE);                                                    \
            if (me < apart) scratch[me] = COMBINE(scratch[me], scratch[me + apart]);         \
        }                                                                                    \
        if (me < LANES) partial[(get_group_id(0) * SUMS + which) * LANES + me] = scratch[me]; \
    }
#endif

// Terms go into `recent`, which moves into the total now and then. That keeps the rounding error of single precision
// small however long the vectors are.
#define START_SUMS SCRATCH lanes total[SUMS], recent[SUMS]; uint seen = 0; FOR_SUMS total[which] = recent[which] = 0;
#define FLUSH FOR_SUMS total[which] += recent[which], recent[which] = 0;
#define COUNT_TERM if (++seen % 256 == 0) { FLUSH }
#define END_SUMS FLUSH REDUCE(total, ADD)

// Sums `first` and the next gain a^+ b.
#define ADD_INNER(first, a, b)                                       \
    (recent[first] += (a).re * (b).re + (a).im * (b).im, recent[(first) + 1] += (a).re * (b).im - (a).im * (b).re)
#define ADD_NORM(which, a) (recent[which] += (a).re * (a).re + (a).im * (a).im)
// The sums (Re a^+ b, Im a^+ b, |b|^2).
#define ADD_TO_SUMS(a, b) ADD_INNER(0, a, b); ADD_NORM(2, b); COUNT_TERM
