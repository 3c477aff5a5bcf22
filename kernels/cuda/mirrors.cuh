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
  int byte, y, x;
  bool inside;
};

__device__ __forceinline__ Place place_of_byte(const Mirrors& mirrors, int byte) {
  const int row_bytes = mirrors.row_bytes;
  return {byte, byte / row_bytes, byte % row_bytes * 8, byte < mirrors.plane_bytes()};
}

__device__ __forceinline__ Place place_of_thread(const Mirrors& mirrors) {
  return place_of_byte(mirrors, thread_number());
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

constexpr int kOctetsAtOnce = kThreads / kMaxFrames;  // A warp's.
using BatchLevels = u16[kMaxFrames][3 * 8][kOctetsAtOnce];

// Keeps one frame's levels of an octet for `add_levels_to_sums`, and writes its extremes.
__device__ __forceinline__ void note_levels(const Octet light[3], int index, int dither_phase,
                                            const Mirrors& mirrors, Place place, const Duty& duty,
                                            BatchLevels& kept) {
  u32 off = 0xFF, on = 0xFF;
#pragma unroll
  for (int color = 0; color < 3; ++color) {
    if (color >= mirrors.colors) break;
    const Octet levels = levels_of(light[color], dither_phase, mirrors, place, color);
#pragma unroll
    for (int x = 0; x < 8; ++x) {
      kept[index][8 * color + x][threadIdx.x % kOctetsAtOnce] = u16(levels.at[x]);
      const u32 mirror = (duty.lit_colors >> color & 1) << (7 - x);
      if (levels.at[x] != 0) off &= ~mirror;
      if (levels.at[x] != (1 << mirrors.bits) - 1) on &= ~mirror;
    }
  }
  const i64 plane = 2 * (index * mirrors.subframes + blockIdx.y);
  u8* own = duty.extremes + plane * mirrors.plane_bytes() + place.byte;
  own[0] = u8(off);
  own[mirrors.plane_bytes()] = u8(on);
}

// Of one mirror of the octet, in every color.
__device__ __forceinline__ void add_levels_to_sums(const BatchLevels& kept, int x,
                                                   const Batch& batch, const Mirrors& mirrors,
                                                   Place place, const Duty& duty) {
  for (int row = x; row < 8 * mirrors.colors; row += 8) {
    u64 sum = 0;
    for (int index = 0; index < batch.count; ++index)
      sum += kept[index][row][threadIdx.x % kOctetsAtOnce] * batch.frames[index].weight;
    atomicAdd(duty.sums + i64(row) * mirrors.plane_bytes() + place.byte, sum);
  }
}

// Every thread of the block must call this. Each warp renders one frame of the batch, with
// `read(frame, place, light)`, and then adds up one mirror of each octet over all frames. So the
// sums are visited once for the batch, and no thread holds them in registers while it renders.
template <class Reader>
__device__ __forceinline__ void accumulate(const Reader& read, const Batch& batch,
                                           const Mirrors& mirrors, const Duty& duty) {
  static_assert(kMaxFrames == 8, "a warp for each frame, and for each mirror of an octet");
  __shared__ BatchLevels kept;
  const int warp = threadIdx.x / kOctetsAtOnce;
#pragma unroll 1
  for (int first = 0; first < kThreads; first += kOctetsAtOnce) {
    const Place place =
        place_of_byte(mirrors, blockIdx.x * kThreads + first + threadIdx.x % kOctetsAtOnce);
    // Warps take turns, so that all share the work of a short batch.
    const int frame = (warp + first / kOctetsAtOnce) % kMaxFrames;
    if (place.inside && frame < batch.count) {
      Octet light[3];
      read(frame, place, light);
      note_levels(light, frame, batch.frames[frame].dither_phase, mirrors, place, duty, kept);
    }
    __syncthreads();
    if (place.inside) add_levels_to_sums(kept, warp, batch, mirrors, place, duty);
    __syncthreads();
  }
}

}  // namespace dmd
