// Filters, on light of shape (frames, filters, channels, rows, padded columns).
// One launch serves all frames, and both subframes' filters.
#include "octet.cuh"

using namespace dmd;

// backends/cuda/arguments.py has the same fields in the same order, here and in Filters.
struct Taps {
  const int* starts;
  const i16* weights;  // (taps, outputs), so that a warp's loads are adjacent
  int inputs, outputs, count;

  __device__ __forceinline__ int weight(int tap, int output) const {
    return __ldg(weights + tap * outputs + output);
  }
};

struct Filters {
  Taps vertical[2], horizontal[2];
  int count, channels, ceiling, fill;
};

__device__ __forceinline__ int padded(int columns) { return (columns + 7) & ~7; }

// A thread makes an octet. `in` has no axis of filters, and blockIdx.y is a plane of `out`.
DMD_KERNEL resample_vertical(const u16* __restrict__ in, Filters filters, u16* __restrict__ out) {
  const int image = blockIdx.y / filters.channels, channel = blockIdx.y % filters.channels;
  const Taps taps = filters.vertical[image % filters.count];
  const int row_octets = padded(filters.horizontal[0].inputs) / 8;
  const int y = thread_number() / row_octets, octet = thread_number() % row_octets;
  if (y >= taps.outputs) return;
  const i64 in_plane = image / filters.count * filters.channels + channel;
  const i64 first_row = in_plane * taps.inputs + __ldg(taps.starts + y);
  Octet sums = {};
  int unlit = 1 << kTapBits;
  for (int tap = 0; tap < taps.count; ++tap) {
    const int weight = taps.weight(tap, y);
    unlit -= weight;
    const Octet light = load_light(in + 8 * ((first_row + tap) * row_octets + octet));
#pragma unroll
    for (int x = 0; x < 8; ++x) sums.at[x] += light.at[x] * weight;
  }
#pragma unroll
  for (int x = 0; x < 8; ++x)
    sums.at[x] = finish_taps(sums.at[x] + unlit * filters.fill, filters.ceiling);
  store_light(out + 8 * (i64(blockIdx.y) * taps.outputs * row_octets + thread_number()), sums);
}

// A thread makes one pixel of every channel, so a warp reads one short run of each row.
// blockIdx.y counts frames x filters.
DMD_KERNEL resample_horizontal(const u16* __restrict__ in, Filters filters, u16* __restrict__ out) {
  const Taps taps = filters.horizontal[blockIdx.y % filters.count];
  const int rows = filters.vertical[0].outputs, channels = filters.channels;
  const int in_stride = padded(taps.inputs), out_stride = padded(taps.outputs);
  const int y = thread_number() / out_stride, x = thread_number() % out_stride;
  if (y >= rows) return;
  const i64 first_plane = blockIdx.y * channels;
  int sums[3] = {}, unlit = 1 << kTapBits;
  if (x < taps.outputs) {
    const u16* first = in + (first_plane * rows + y) * in_stride + __ldg(taps.starts + x);
    for (int tap = 0; tap < taps.count; ++tap) {
      const int weight = taps.weight(tap, x);
      unlit -= weight;
#pragma unroll
      for (int channel = 0; channel < 3; ++channel)
        if (channel < channels)
          sums[channel] += first[i64(channel) * rows * in_stride + tap] * weight;
    }
  }
#pragma unroll
  for (int channel = 0; channel < 3; ++channel)
    if (channel < channels)
      out[(first_plane + channel) * rows * out_stride + thread_number()] =
          u16(finish_taps(sums[channel] + unlit * filters.fill, filters.ceiling));
}
