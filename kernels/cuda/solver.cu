// One step of the pixel-shift solver, in one pass through memory.
//
// A block takes a tile of one channel's mirrors, in both subframes. It filters them to the screen
// pixels that the tile lights, takes the error there, and filters that back, all in shared memory.
// Global memory is reached only in 16-byte accesses.
#include "octet.cuh"

using namespace dmd;

// backends/cuda/solver.py has the same sizes, and the same fields in the same order.
constexpr int kSpan = 128, kScreenRows = 32;      // Of the screen pixels that a block holds
constexpr int kTileColumns = 96, kTileRows = 20;  // Of the largest tile
constexpr int kSpanOctets = kSpan / 8, kTileOctets = kTileColumns / 8;

// One output's taps: two toward the screen, three back. The weights are in Q16, so that a result is
// the high half of its sum. None is negative and they sum to one at most, so nothing needs a clamp.
struct alignas(16) SolverTaps {
  int start;
  u32 weights[3];
};

// Along one axis: the screen pixels that a tile needs, and the mirrors that those need.
struct alignas(16) Reach {
  int first_pixel, pixels, first_mirror, mirrors;
};

// Sizes across are padded to whole octets.
struct SolverAxis {
  const SolverTaps* to_screen;   // (pixels, subframes)
  const SolverTaps* to_mirrors;  // (mirrors, subframes)
  const Reach* reaches;
  int mirrors, pixels, tile_mirrors;
};

struct Solver {
  SolverAxis down, across;
  int channels, white;
};

// Samples are u16 for light and i16 for errors. Sums wrap, which is right for both.
template <class Sample, int kTaps>
__device__ __forceinline__ int filter_pixel(const Sample* first, const SolverTaps& taps) {
  u32 sum = 1 << 15;
#pragma unroll
  for (int tap = 0; tap < kTaps; ++tap) sum += first[tap] * taps.weights[tap];
  return Sample(-1) < 0 ? int(sum) >> 16 : int(sum >> 16);
}

template <class Sample>
__device__ __forceinline__ int sample_of(const uint4& octet, int x) {
  const u32 word = x < 2 ? octet.x : x < 4 ? octet.y : x < 6 ? octet.z : octet.w;
  return Sample(word >> x % 2 * 16);
}

template <class Sample, int kTaps>
__device__ __forceinline__ uint4 filter_octets(const uint4 (&rows)[kTaps], const SolverTaps& taps) {
  u32 sums[8];
#pragma unroll
  for (int x = 0; x < 8; ++x) {
    sums[x] = 1 << 15;
#pragma unroll
    for (int tap = 0; tap < kTaps; ++tap)
      sums[x] += sample_of<Sample>(rows[tap], x) * taps.weights[tap];
  }
  constexpr int kHighHalves = 0x7632;
  return make_uint4(
      __byte_perm(sums[0], sums[1], kHighHalves), __byte_perm(sums[2], sums[3], kHighHalves),
      __byte_perm(sums[4], sums[5], kHighHalves), __byte_perm(sums[6], sums[7], kHighHalves));
}

// `target` is (frames, channels, screen rows, columns), and the others (frames, subframes,
// channels, rows, columns). Other blocks read `lookahead` meanwhile, so the new one goes to
// `next_lookahead`. blockIdx.z counts frames x channels.
DMD_KERNEL solver_step(Solver solver, SolverStep step, const uint4* __restrict__ target,
                       const uint4* __restrict__ lookahead, uint4* __restrict__ next_lookahead,
                       uint4* __restrict__ light) {
  __shared__ uint4 filtered_down[2][kScreenRows][kSpanOctets];
  __shared__ uint4 errors[kScreenRows][kSpanOctets];
  // Once the errors have been filtered down, the gradients take their place.
  const auto gradients = reinterpret_cast<uint4(*)[kTileRows][kTileOctets]>(errors);
  static_assert(2 * sizeof *gradients <= sizeof errors);

  const SolverAxis &down = solver.down, &across = solver.across;
  const Reach rows = down.reaches[blockIdx.y], columns = across.reaches[blockIdx.x];
  const int top = blockIdx.y * down.tile_mirrors, left = blockIdx.x * across.tile_mirrors;
  const int tile_rows = min(down.tile_mirrors, down.mirrors - top);
  const int tile_columns = min(across.tile_mirrors, across.mirrors - left);
  const u32 row_octets = u32(across.mirrors) / 8, plane_octets = down.mirrors * row_octets;
  const u32 frame = solver.channels == 3 ? blockIdx.z / 3 : blockIdx.z;
  const u32 first_octet = (blockIdx.z + frame * solver.channels) * plane_octets;
  const u32 subframe_octets = solver.channels * plane_octets;
  const int octet = threadIdx.x % kSpanOctets, row_of_thread = threadIdx.x / kSpanOctets;
  constexpr int kRowsAtOnce = kThreads / kSpanOctets;

  // Down to the screen's rows. The target waits where its error will be.
#pragma unroll
  for (int turn = 0; turn < kScreenRows; turn += kRowsAtOnce) {
    const int row = turn + row_of_thread, y = rows.first_pixel + row;
    if (row >= rows.pixels) break;
    const u32 target_row = (blockIdx.z * down.pixels + y) * across.pixels;
    if (8 * octet < columns.pixels)
      errors[row][octet] = target[(target_row + columns.first_pixel) / 8 + octet];
    if (8 * octet >= columns.mirrors) continue;
#pragma unroll
    for (int subframe = 0; subframe < 2; ++subframe) {
      const SolverTaps taps = down.to_screen[2 * y + subframe];
      const u32 at = first_octet + subframe * subframe_octets + taps.start * row_octets +
                     u32(columns.first_mirror) / 8 + octet;
      const uint4 pair[2] = {lookahead[at], lookahead[taps.weights[1] ? at + row_octets : at]};
      filtered_down[subframe][row][octet] = filter_octets<u16>(pair, taps);
    }
  }
  __syncthreads();

  // Across to the screen's pixels, and their error. A thread keeps to one column and its taps. Rows
  // past the last are not used, and cost less than a test would.
  if (const int x = threadIdx.x % kSpan, row = threadIdx.x / kSpan; x < columns.pixels) {
    const SolverTaps* own = across.to_screen + 2 * (columns.first_pixel + x);
    const SolverTaps taps[2] = {own[0], own[1]};
    const u16* in[2];
#pragma unroll
    for (int subframe = 0; subframe < 2; ++subframe)
      in[subframe] = reinterpret_cast<const u16*>(filtered_down[subframe][row]) +
                     (taps[subframe].start - columns.first_mirror);
    u16* error = reinterpret_cast<u16*>(errors[row]) + x;
#pragma unroll
    for (int at = 0; at < kScreenRows * kSpan; at += kThreads)
      error[at] = u16(screen_error(error[at], filter_pixel<u16, 2>(in[0] + at, taps[0]),
                                   filter_pixel<u16, 2>(in[1] + at, taps[1])));
  }
  __syncthreads();

  // Back down to the mirrors' rows.
#pragma unroll
  for (int turn = 0; turn < 2 * kTileRows; turn += kRowsAtOnce) {
    const int both = turn + row_of_thread, subframe = both % 2, row = both / 2;
    if (row >= tile_rows) break;
    const SolverTaps taps = down.to_mirrors[2 * top + both];
    const auto* first = errors + (taps.start - rows.first_pixel);
    const uint4 three[3] = {first[0][octet], first[1][octet], first[2][octet]};
    filtered_down[subframe][row][octet] = filter_octets<i16>(three, taps);
  }
  __syncthreads();

  // Back across to the mirrors.
  if (const int x = threadIdx.x % kTileColumns, subframe = threadIdx.x / kTileColumns;
      x < tile_columns && subframe < 2) {
    const SolverTaps taps = across.to_mirrors[2 * (left + x) + subframe];
    const i16* in =
        reinterpret_cast<const i16*>(filtered_down[subframe]) + (taps.start - columns.first_pixel);
    i16* gradient = reinterpret_cast<i16*>(gradients[subframe]) + x;
#pragma unroll
    for (int row = 0; row < kTileRows; ++row)
      gradient[row * kTileColumns] = i16(filter_pixel<i16, 3>(in + row * kSpan, taps));
  }
  __syncthreads();

  // The step itself.
  const int row = threadIdx.x / kTileOctets, tile_octet = threadIdx.x % kTileOctets;
  if (row >= tile_rows || 8 * tile_octet >= tile_columns) return;
#pragma unroll
  for (int subframe = 0; subframe < 2; ++subframe) {
    const u32 at = first_octet + subframe * subframe_octets + (top + row) * row_octets +
                   u32(left) / 8 + tile_octet;
    const uint4 before = light[at], ahead = lookahead[at];
    const uint4 gradient = gradients[subframe][row][tile_octet];
    Octet new_light, new_lookahead;
#pragma unroll
    for (int x = 0; x < 8; ++x) {
      const Descent after = descend({sample_of<u16>(before, x), sample_of<u16>(ahead, x)},
                                    sample_of<i16>(gradient, x), step, solver.white);
      new_light.at[x] = after.light, new_lookahead.at[x] = after.lookahead;
    }
    store_light(reinterpret_cast<u16*>(light + at), new_light);
    store_light(reinterpret_cast<u16*>(next_lookahead + at), new_lookahead);
  }
}
