// Philox4x32-10 (Salmon et al., SC11): random numbers as a function of a key and a counter.
#include "device/common.cl"

static uint4 philox(uint4 counter, uint2 key) {
    for (int i = 0; i < 10; ++i) {
        const ulong first = (ulong)0xD2511F53u * counter.x, second = (ulong)0xCD9E8D57u * counter.z;
        counter = (uint4)((uint)(second >> 32) ^ counter.y ^ key.x, (uint)second,
                          (uint)(first >> 32) ^ counter.w ^ key.y, (uint)first);
        key += (uint2)(0x9E3779B9u, 0xBB67AE85u);
    }
    return counter;
}

// Uniform in (0, 1].
INLINE real uniform(uint bits) { return ((real)bits + 0.5f) * 0x1p-32f; }
