// From an octet of light to planes or duty sums.
//
// Thread n makes byte n of every plane. A plane is one run of bytes, so rows of 107 or 171 bytes
// need no care of their own: a block's 256 bytes simply span several rows.
#pragma once

#include "batch.cuh"

namespace dmd {

// backends/cuda/arguments.py has the same fields in the same order.
struct Mirrors {
  const u16* thresholds;
  int rows, columns, row_bytes, subframes, colors, bits;

  __device__ __forceinline__ int plane_bytes() const { return rows * row_bytes; }
};

// Where a thread's octet is. blockIdx.y is the subframe.
struct Place {
  int y, x;
  bool inside;
};

__device__ __forceinline__ Place place_of_thread(const Mirrors& mirrors) {
  const int byte = thread_number();
  return {byte / mirrors.row_bytes, byte % mirrors.row_bytes * 8, byte < mirrors.plane_bytes()};
}

__device__ __forceinline__ Octet levels_of(const Octet& light, int dither_phase,
                                           const Mirrors& mirrors, Place place, int color) {
  const int tile_row = (blockIdx.y * mirrors.colors + color) * kDitherSide + place.y % kDitherSide;
  Octet levels = load_light(mirrors.thresholds + tile_row * kDitherSide + place.x % kDitherSide);
#pragma unroll
  for (int x = 0; x < 8; ++x) {
    const int level = quantize(light.at[x], levels.at[x], dither_phase, mirrors.bits);
    levels.at[x] = place.inside && place.x + x < mirrors.columns ? level : 0;
  }
  return levels;
}

// Every thread of the block must call this. Bits are transposed in registers and pass through
// shared memory, so that they leave in 16-byte stores, 256 adjacent bytes to a plane.
__device__ __forceinline__ void slice(const Octet light[3], int dither_phase,
                                      const Mirrors& mirrors, Place place, u8* planes,
                                      u64* level_totals) {
  constexpr int kChunks = kThreads / 16;
  __shared__ uint4 staged[3 * 16][kChunks];
  __shared__ u32 block_totals[3];
  if (threadIdx.x < 3) block_totals[threadIdx.x] = 0;

#pragma unroll
  for (int color = 0; color < 3; ++color) {
    if (color >= mirrors.colors) break;
    const Octet levels = levels_of(light[color], dither_phase, mirrors, place, color);
    for (int first_bit = 0; first_bit < mirrors.bits; first_bit += 8) {
      u64 by_mirror = 0;
#pragma unroll
      for (int x = 0; x < 8; ++x) by_mirror |= u64(u8(levels.at[x] >> first_bit)) << (56 - 8 * x);
      const u64 by_bit = transpose_bits(by_mirror);
#pragma unroll
      for (int bit = 0; bit < 8; ++bit)
        reinterpret_cast<u8*>(staged[16 * color + first_bit + bit])[threadIdx.x] =
            u8(by_bit >> 8 * bit);
    }
  }
  __syncthreads();

  const int plane_bytes = mirrors.plane_bytes(), chunk = threadIdx.x % kChunks;
  const int offset = blockIdx.x * kThreads + 16 * chunk, bit = threadIdx.x / kChunks;
  for (int color = 0; color < mirrors.colors && bit < mirrors.bits; ++color) {
    const uint4 bytes = staged[16 * color + bit][chunk];
    const int plane = (blockIdx.y * mirrors.colors + color) * mirrors.bits + bit;
    u8* out = planes + i64(plane) * plane_bytes + offset;
    if (offset + 16 <= plane_bytes && reinterpret_cast<u64>(out) % 16 == 0) {
      *reinterpret_cast<uint4*>(out) = bytes;
    } else {
      const u8* own = reinterpret_cast<const u8*>(&staged[16 * color + bit][chunk]);
      for (int byte = 0; byte < min(16, plane_bytes - offset); ++byte) out[byte] = own[byte];
    }
    const u32 on = __popc(bytes.x) + __popc(bytes.y) + __popc(bytes.z) + __popc(bytes.w);
    atomicAdd(&block_totals[color], on << bit);
  }
  __syncthreads();
  if (int(threadIdx.x) < mirrors.colors)
    atomicAdd(level_totals + threadIdx.x, u64(block_totals[threadIdx.x]));
}

// backends/cuda/arguments.py has the same fields in the same order.
struct Duty {
  // (colors, 8, plane bytes), so that a warp's adds are adjacent. They are atomic because
  // subframes share the sums.
  u64* sums;
  // (frames, subframes, 2, plane bytes): the mirrors that are fully off, then fully on, in all lit
  // colors.
  u8* extremes;
  int lit_colors;
};

// A batch's sums stay in registers, so that memory is visited once for all its frames.
struct OctetSums {
  u64 at[3][8];

  __device__ __forceinline__ void add(const Octet light[3], const Frame& frame, int index,
                                      const Mirrors& mirrors, Place place, const Duty& duty) {
    u32 off = 0xFF, on = 0xFF;
#pragma unroll
    for (int color = 0; color < 3; ++color) {
      if (color >= mirrors.colors) break;
      const Octet levels = levels_of(light[color], frame.dither_phase, mirrors, place, color);
#pragma unroll
      for (int x = 0; x < 8; ++x) {
        at[color][x] += u32(levels.at[x]) * frame.weight;
        const u32 mirror = (duty.lit_colors >> color & 1) << (7 - x);
        if (levels.at[x] != 0) off &= ~mirror;
        if (levels.at[x] != (1 << mirrors.bits) - 1) on &= ~mirror;
      }
    }
    const i64 plane = 2 * (index * mirrors.subframes + blockIdx.y);
    u8* own = duty.extremes + plane * mirrors.plane_bytes() + thread_number();
    own[0] = u8(off);
    own[mirrors.plane_bytes()] = u8(on);
  }

  __device__ __forceinline__ void flush(const Mirrors& mirrors, const Duty& duty) const {
#pragma unroll
    for (int color = 0; color < 3; ++color)
#pragma unroll
      for (int x = 0; x < 8; ++x)
        if (color < mirrors.colors)
          atomicAdd(duty.sums + i64(8 * color + x) * mirrors.plane_bytes() + thread_number(),
                    at[color][x]);
  }
};

}  // namespace dmd
