// The known problem on which a device is tried before it is used.
#define SUMS 2
#include "device/sums.cl"

KERNEL trial(global lanes *partial, global const inner_lanes *in, uint count) {
    START_SUMS
    FOR_PARTS(item, count) {
        const size_t i = item / PARTS;
        const lanes x = FROM_INNER(in[2 * i * PARTS + PART]), y = FROM_INNER(in[(2 * i + 1) * PARTS + PART]);
        recent[0] += sqrt(x) * cos(y), recent[1] += exp(x) * log(1 + y);
        COUNT_TERM
    }
    END_SUMS
}
