// Tone mapping, alpha and the gain map, on an octet of codes.
#pragma once

#include "../common/adjustments.h"
#include "source.cuh"

namespace dmd {

// backends/cuda/arguments.py has the same fields in the same order. What is absent is null.
struct Adjustments {
  const u64* alpha_scales;
  ToneMap tone_map;
  int alpha_depth, gain_rows;
};

__device__ __forceinline__ void tone_map(const ToneMap& map, Octet rgb[3]) {
#pragma unroll
  for (int x = 0; x < 8; ++x) {
    Rgb light = {__ldg(map.light + rgb[0].at[x]), __ldg(map.light + rgb[1].at[x]),
                 __ldg(map.light + rgb[2].at[x])};
    if (map.hlg_gains)
      light = scaled_q16(light, __ldg(map.hlg_gains + luminance_index(map, light)));
    light = in_bt709(map, light);
    light = scaled_q16(light, __ldg(map.roll_offs + roll_off_index(light)));
    rgb[0].at[x] = __ldg(map.signal + light_index(light.r));
    rgb[1].at[x] = __ldg(map.signal + light_index(light.g));
    rgb[2].at[x] = __ldg(map.signal + light_index(light.b));
  }
}

template <class Sample>
__device__ __forceinline__ void over_black(const Adjustments& adjustments, const Source& source,
                                           int y, int x, Octet rgb[3]) {
  const u8* samples = source.planes[kAlphaPlane] + y * source.strides_bytes[kAlphaPlane];
  const SourceRow<Sample> row = {reinterpret_cast<const Sample*>(samples), source.width, 0,
                                 (1 << adjustments.alpha_depth) - 1};
  Octet alpha;
  row.template many<8>(x, alpha.at);
#pragma unroll
  for (int index = 0; index < 8; ++index) {
    const u64 scale = __ldg(adjustments.alpha_scales + alpha.at[index]);
#pragma unroll
    for (int color = 0; color < 3; ++color)
      rgb[color].at[index] = times_alpha(rgb[color].at[index], u32(scale >> 32), u32(scale));
  }
}

__device__ __forceinline__ void apply_gains(const Adjustments& adjustments, const Source& source,
                                            int depth, int y, int x, Octet rgb[3]) {
  const GainTaps taps = gain_taps(y, source.height, adjustments.gain_rows);
  const u32 widening = widening_factor(depth);
#pragma unroll
  for (int color = 0; color < 3; ++color) {
    const i64 stride = source.strides_bytes[kGainPlane];
    const u8* top = source.planes[kGainPlane] + color * adjustments.gain_rows * stride;
    const int* upper = reinterpret_cast<const int*>(top + taps.upper * stride);
    const int* lower = reinterpret_cast<const int*>(top + taps.lower * stride);
#pragma unroll
    for (int index = 0; index < 8; ++index) {
      const int column = min(x + index, source.width - 1);
      rgb[color].at[index] = times_gain(rgb[color].at[index], widening, __ldg(upper + column),
                                        __ldg(lower + column), taps.weight);
    }
  }
}

// Leaves 16-bit codes. Every thread of a launch takes the same branches.
__device__ __forceinline__ void adjust(const Adjustments& adjustments, const Source& source, int y,
                                       int x, Octet rgb[3]) {
  if (adjustments.tone_map.light) tone_map(adjustments.tone_map, rgb);
  if (adjustments.alpha_depth == 8) over_black<u8>(adjustments, source, y, x, rgb);
  if (adjustments.alpha_depth > 8) over_black<u16>(adjustments, source, y, x, rgb);
  const bool widened = adjustments.tone_map.light || adjustments.alpha_depth;
  if (adjustments.gain_rows)
    apply_gains(adjustments, source, widened ? 16 : source.depth, y, x, rgb);
}

}  // namespace dmd
