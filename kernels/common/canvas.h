// The arithmetic of the stages in linear light. It mirrors render/backends/reference_stages.py, and
// render/plan/canvas.py and keystone.py make the tables.
#pragma once

#include "adjustments.h"

namespace dmd {

[[maybe_unused]] constexpr int kTilePixels = 64;
[[maybe_unused]] constexpr int kPositionBits = 12;

DMD_PIXEL_FUNCTION int blend_light(int light, int keep, int add, int white) {
  return smaller(int((u32(light) * u32(keep) + 16384) >> 15) + add, white);
}

struct ColorMatrix {
  int gains[3][2];  // What each color gains of red - green, and of green - blue.
  int fraction_bits, white;
};

DMD_PIXEL_FUNCTION int mix_color(const ColorMatrix& matrix, int color, int own, Rgb light) {
  const int change =
      (light.r - light.g) * matrix.gains[color][0] + (light.g - light.b) * matrix.gains[color][1];
  return clamp(own + ((change + (1 << matrix.fraction_bits >> 1)) >> matrix.fraction_bits), 0,
               matrix.white);
}

// The boxes of the input that eight neighboring pixels show, with kPositionBits fraction bits.
// Where the width is 0, the pixels are off.
struct WarpOctet {
  int left, top, step_x, step_y, width, height;
};

// One box along one axis.
struct BoxSide {
  int start, size, inverse_size;
};

DMD_PIXEL_FUNCTION int inverse_of_size(int size) { return ((1 << 28) + size - 1) / size; }

// The box is slid inside an input of so many `pixels`.
DMD_PIXEL_FUNCTION BoxSide box_side(int start, int size, int pixels, int position_mask) {
  return {clamp(start, 0, (pixels << kPositionBits) - size) & position_mask, size,
          inverse_of_size(size)};
}

DMD_PIXEL_FUNCTION int first_pixel(BoxSide side) { return side.start >> kPositionBits; }
DMD_PIXEL_FUNCTION int last_pixel(BoxSide side) {
  return (side.start + side.size - 1) >> kPositionBits;
}

// The weight of all pixels up to and with this one.
DMD_PIXEL_FUNCTION int weight_through(BoxSide side, int pixel) {
  const int covered = clamp(((pixel + 1) << kPositionBits) - side.start, 0, side.size);
  return smaller(covered * side.inverse_size >> (28 - kTapBits), 1 << kTapBits);
}

// `row_at(y)` points to a row of light, which may be centered or not.
template <class RowAt>
DMD_PIXEL_FUNCTION int box_mean(BoxSide across, BoxSide down, RowAt row_at) {
  int total = 1 << (kTapBits - 1);
  for (int y = first_pixel(down), above = 0; y <= last_pixel(down); ++y) {
    const auto* row = row_at(y);
    int sum = 1 << (kTapBits - 1);
    for (int x = first_pixel(across), before = 0; x <= last_pixel(across); ++x) {
      const int through = weight_through(across, x);
      sum += row[x] * (through - before);
      before = through;
    }
    const int through = weight_through(down, y);
    total += (sum >> kTapBits) * (through - above);
    above = through;
  }
  return total >> kTapBits;
}

// Light rounded to a whole level, and what was rounded off. Each part of an error grows with the
// error, so those that meet at a mirror never pass half a level, and nothing needs clamping.
struct Rounded {
  int light, error;
};

DMD_PIXEL_FUNCTION Rounded round_to_level(int light, int fraction_bits) {
  const int half = 1 << fraction_bits >> 1, rest = (light + half) & (2 * half - 1);
  return {light + half - rest, rest - half};
}

DMD_PIXEL_FUNCTION int error_to_right(int error) { return error * 7 >> 4; }
DMD_PIXEL_FUNCTION int error_to_below_left(int error) {
  return error_to_right(error - error_to_right(error));
}
DMD_PIXEL_FUNCTION int error_to_below(int error) {
  return error - error_to_right(error) - error_to_below_left(error);
}

}  // namespace dmd
