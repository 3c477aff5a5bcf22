// The simulator's inner loop: from planes to the light that they put on the screen.
//
// The simulator is a check on the renderer, so this uses none of the other kernels.
#pragma once

#include <cstdint>

namespace dmd {

// Along one axis: pixel n lies under mirrors first[n] and first[n] + 1. Beyond the array's edge,
// the edge mirror counts.
struct MirrorCover {
  int mirrors, pixels;
  const std::int32_t* first;
  const float* second_share;
};

struct WeightedPlanes {
  const std::uint8_t* planes;  // (colors, bits, rows, ceil(columns / 8))
  const double* weights;       // (colors, bits)
  int colors, bits;            // 1 or 3; 1 to 16
};

// Adds the sum of weight x plane to a (rows, columns, colors) screen, moved by whole pixels.
void add_light(const WeightedPlanes& planes, const MirrorCover& across, const MirrorCover& down,
               int right_px, int down_px, float* screen);

}  // namespace dmd
