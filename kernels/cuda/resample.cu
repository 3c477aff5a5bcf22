// Filters and the pixel-shift solver, on light of shape (channels, rows, padded columns).
#include "octet.cuh"

using namespace dmd;

// backends/cuda/arguments.py has the same fields in the same order.
struct Taps {
  const int* starts;
  const i16* weights;  // (taps, outputs), so that a warp's loads are adjacent
  int inputs, outputs, count, ceiling;
};

// A thread makes an octet. blockIdx.y is the channel.
DMD_KERNEL resample_vertical(const u16* __restrict__ in, Taps taps, int row_octets,
                             u16* __restrict__ out) {
  const int y = thread_number() / row_octets, octet = thread_number() % row_octets;
  if (y >= taps.outputs) return;
  const i64 first_row = i64(blockIdx.y) * taps.inputs + __ldg(taps.starts + y);
  Octet sums = {};
  for (int tap = 0; tap < taps.count; ++tap) {
    const int weight = __ldg(taps.weights + tap * taps.outputs + y);
    const Octet light = load_light(in + 8 * ((first_row + tap) * row_octets + octet));
#pragma unroll
    for (int x = 0; x < 8; ++x) sums.at[x] += light.at[x] * weight;
  }
#pragma unroll
  for (int x = 0; x < 8; ++x) sums.at[x] = finish_taps(sums.at[x], taps.ceiling);
  store_light(out + 8 * (i64(blockIdx.y) * taps.outputs * row_octets + thread_number()), sums);
}

// A thread makes one pixel of every channel, so a warp reads one short run of each row.
DMD_KERNEL resample_horizontal(const u16* __restrict__ in, Taps taps, int channels, int rows,
                               u16* __restrict__ out) {
  const int in_stride = (taps.inputs + 7) & ~7, out_stride = (taps.outputs + 7) & ~7;
  const int y = thread_number() / out_stride, x = thread_number() % out_stride;
  if (y >= rows) return;
  int sums[3] = {};
  if (x < taps.outputs) {
    const u16* first = in + i64(y) * in_stride + __ldg(taps.starts + x);
    for (int tap = 0; tap < taps.count; ++tap) {
      const int weight = __ldg(taps.weights + tap * taps.outputs + x);
#pragma unroll
      for (int channel = 0; channel < 3; ++channel)
        if (channel < channels)
          sums[channel] += first[i64(channel) * rows * in_stride + tap] * weight;
    }
  }
#pragma unroll
  for (int channel = 0; channel < 3; ++channel)
    if (channel < channels)
      out[i64(channel) * rows * out_stride + thread_number()] =
          u16(finish_taps(sums[channel], taps.ceiling));
}

// `shown` holds both subframes. The error is stored about kLightMiddle, so filters can take it.
DMD_KERNEL measure_error(const u16* __restrict__ target, const u16* __restrict__ shown, int octets,
                         u16* __restrict__ error) {
  if (thread_number() >= octets) return;
  const i64 at = 8 * i64(thread_number());
  const Octet first = load_light(shown + at), second = load_light(shown + 8 * i64(octets) + at);
  Octet own = load_light(target + at);
#pragma unroll
  for (int x = 0; x < 8; ++x)
    own.at[x] = screen_error(own.at[x], first.at[x], second.at[x]) + kLightMiddle;
  store_light(error + at, own);
}

DMD_KERNEL take_step(const u16* __restrict__ gradient, int momentum, int white, int octets,
                     u16* __restrict__ light, u16* __restrict__ lookahead) {
  if (thread_number() >= octets) return;
  const i64 at = 8 * i64(thread_number());
  const Octet slope = load_light(gradient + at);
  Octet now = load_light(light + at), ahead = load_light(lookahead + at);
#pragma unroll
  for (int x = 0; x < 8; ++x) {
    const Descent after =
        descend({now.at[x], ahead.at[x]}, slope.at[x] - kLightMiddle, momentum, white);
    now.at[x] = after.light;
    ahead.at[x] = after.lookahead;
  }
  store_light(light + at, now);
  store_light(lookahead + at, ahead);
}
