// The arithmetic of what may happen to a pixel before gamma: HDR tone mapping, alpha and a
// gain map. Each gives 16-bit codes. It mirrors render/backends/reference_stages.py, and
// render/plan/adjustments.py makes the tables.
//
// Everything stays within 32 bits, so that compilers can vectorize it.
#pragma once

#include "pixel_math.h"

namespace dmd {

[[maybe_unused]] constexpr int kSdrWhite = 1 << 24;  // In the light that tone mapping works on.
[[maybe_unused]] constexpr int kKnee = kSdrWhite / 4 * 3;

struct ToneMap {
  const int* light;      // By code.
  const int* hlg_gains;  // Q16, by luminance_index(). Null for PQ.
  const int* roll_offs;  // Q16, by roll_off_index().
  const u16* signal;     // The 16-bit code, by light_index().
  int luminance[3];      // Q16
  int gamut[3][2];       // Q16: what each color gains of red - green, and of green - blue.
};

DMD_PIXEL_FUNCTION int smaller(int a, int b) { return a < b ? a : b; }
DMD_PIXEL_FUNCTION int larger(int a, int b) { return a > b ? a : b; }

// value x factor >> 16, for a factor within +-65536 and a result within +-2^30.
DMD_PIXEL_FUNCTION int multiply_q16(int value, int factor) {
  return ((value >> 15) * factor + ((value & 32767) * factor >> 15)) >> 1;
}

// A table index whose steps grow 2^bits times at 4096, and again at 4096 << bits, so that a short
// table is fine near zero.
DMD_PIXEL_FUNCTION int graded_index(int value, int bits) {
  const int offset = 4096 - (4096 >> bits);
  return smaller(value, smaller((value >> bits) + offset, (value >> 2 * bits) + 2 * offset));
}

DMD_PIXEL_FUNCTION int light_index(int light) { return graded_index(smaller(light, kSdrWhite), 5); }

DMD_PIXEL_FUNCTION int luminance_index(const ToneMap& map, Rgb light) {
  return light_index(multiply_q16(light.r, map.luminance[0]) +
                     multiply_q16(light.g, map.luminance[1]) +
                     multiply_q16(light.b, map.luminance[2]));
}

DMD_PIXEL_FUNCTION int roll_off_index(Rgb light) {
  return graded_index((larger(larger(light.r, light.g), larger(light.b, kKnee)) - kKnee) >> 10, 3);
}

DMD_PIXEL_FUNCTION int color_in_bt709(const int gains[2], int own, Rgb light) {
  return larger(0, own + multiply_q16(light.r - light.g, gains[0]) +
                       multiply_q16(light.g - light.b, gains[1]));
}

DMD_PIXEL_FUNCTION Rgb in_bt709(const ToneMap& map, Rgb light) {
  return {color_in_bt709(map.gamut[0], light.r, light),
          color_in_bt709(map.gamut[1], light.g, light),
          color_in_bt709(map.gamut[2], light.b, light)};
}

DMD_PIXEL_FUNCTION Rgb scaled_q16(Rgb light, int factor) {
  return {multiply_q16(light.r, factor), multiply_q16(light.g, factor),
          multiply_q16(light.b, factor)};
}

// code x scale, where the scale is Q48 in two halves. The product is rounded as float32 arithmetic
// would: to 24 significant bits and then to a whole number, with ties to even. So a fraction that
// 24 bits cannot tell from a half counts as a tie.
DMD_PIXEL_FUNCTION int times_alpha(u32 code, u32 scale_high, u32 scale_low) {
  const u32 lowest = code * (scale_low & 0xFFFF);
  const u32 lower = code * (scale_low >> 16) + (lowest >> 16);
  const u32 upper = code * (scale_high & 0xFFFF) + (lower >> 16);
  const int whole = int(code * (scale_high >> 16) + (upper >> 16));
  const u32 fraction = upper << 16 | (lower & 0xFFFF) | u32((lowest & 0xFFFF) != 0);
  // A tie's distance from a half, in units of 2^-25, has no more bits than the whole part.
  const u32 half = 1u << 31;
  const int distance =
      int((fraction > half ? fraction - half - 1 : half - fraction - (fraction < half)) >> 7);
  const bool tie = (distance <= whole) | ((distance ^ whole) <= whole);
  return whole + (tie ? whole & 1 : int(fraction >> 31));
}

// The two rows of a gain map that a picture's row lies between, and the lower one's weight in Q16.
struct GainTaps {
  int upper, lower, weight;
};

DMD_PIXEL_FUNCTION GainTaps gain_taps(int y, int height, int gain_rows) {
  const i64 center = (i64(2 * y + 1) * gain_rows << 15) / height - 32768;
  const int position = clamp(int(center), 0, (gain_rows - 1) << 16);
  return {position >> 16, smaller((position >> 16) + 1, gain_rows - 1), position & 0xFFFF};
}

// The Q15 factor that makes 16-bit codes of these.
DMD_PIXEL_FUNCTION u32 widening_factor(int depth) {
  const u32 largest = (1u << depth) - 1;
  return ((65535u << 15) + largest / 2) / largest;
}

// Gains are Q16, from 0 to 2^30 - 1.
DMD_PIXEL_FUNCTION int times_gain(u32 code, u32 widening, int upper, int lower, int weight) {
  const u32 wide = (code * widening + 16384) >> 15;
  const u32 gain = u32(upper + multiply_q16(lower - upper, weight));
  return smaller(int(wide * (gain >> 16) + ((wide * (gain & 0xFFFF) + 32768) >> 16)), 65535);
}

}  // namespace dmd
