// Clearing whole buffers, and changing their precision.
#include "device/common.cl"

KERNEL clear(global uint *words, ulong count) {
    FOR_EACH(i, count) words[i] = 0;
}

KERNEL narrow(global float *out, global const real *in, ulong first, ulong count) {
    FOR_EACH(i, count) out[i] = (float)in[first + i];
}

KERNEL widen(global real *out, global const float *in, ulong first, ulong count) {
    FOR_EACH(i, count) out[i] = in[first + i];
}
