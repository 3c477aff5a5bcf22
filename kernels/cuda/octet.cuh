// A thread works on an octet: eight neighboring pixels, which make one byte of each plane.
#pragma once

#include "../common/pixel_math.h"

// So many blocks must fit on a multiprocessor. Left to choose, the compiler spills registers to fit
// one more.
#define DMD_KERNEL_FOR(BLOCKS) extern "C" __global__ void __launch_bounds__(dmd::kThreads, BLOCKS)
#define DMD_KERNEL DMD_KERNEL_FOR(1)
// A multiprocessor holds at most 2,048 threads, and 1,536 at compute capability 12.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 1200
#define HALF_OCCUPANCY_DMD_KERNEL DMD_KERNEL_FOR(3)
#else
#define HALF_OCCUPANCY_DMD_KERNEL DMD_KERNEL_FOR(4)
#endif

namespace dmd {

constexpr int kThreads = 256;

// Indexed only by constants in unrolled loops, so it stays in registers.
struct Octet {
  int at[8];
};

__device__ __forceinline__ int thread_number() { return blockIdx.x * kThreads + threadIdx.x; }

// Rows of light are padded to whole octets, so one 16-byte access moves an octet.
__device__ __forceinline__ Octet load_light(const u16* light) {
  const uint4 words = *reinterpret_cast<const uint4*>(light);
  return {{int(words.x & 0xFFFF), int(words.x >> 16), int(words.y & 0xFFFF), int(words.y >> 16),
           int(words.z & 0xFFFF), int(words.z >> 16), int(words.w & 0xFFFF), int(words.w >> 16)}};
}

__device__ __forceinline__ void store_light(u16* light, const Octet& octet) {
  const int* at = octet.at;
  *reinterpret_cast<uint4*>(light) = make_uint4(at[0] | u32(at[1]) << 16, at[2] | u32(at[3]) << 16,
                                                at[4] | u32(at[5]) << 16, at[6] | u32(at[7]) << 16);
}

}  // namespace dmd
