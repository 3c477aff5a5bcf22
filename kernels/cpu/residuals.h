// Planes of prediction residuals, which compress far better than planes of levels.
//
// From each level is taken green's (for red and blue), then from that difference the one above,
// then the one to the left, all modulo 2^bits and with 0 outside the array. The result, read as
// signed, is zigzagged (0, -1, 1, -2 become 0, 1, 2, 3), which leaves the high planes nearly empty.
#pragma once

#include "levels.h"
#include "unslice.h"

namespace dmd {

// Takes the rows of one subframe from the top down. To begin elsewhere, give it the row above
// first.
class Predictor {
 public:
  Predictor(const RowKernels& kernels, int colors, int bits, int columns);

  // Takes a row for each color. The result is valid until the next call.
  LevelRow residuals_of(const LevelRow* levels, int color);

 private:
  const RowKernels& kernels_;
  const int colors_, bits_, columns_;
  Rows<u16> steps_;  // At 8 bits or fewer, these hold bytes.
  Rows<u8> residuals_, zeros_;
};

// Both take one subframe, of 1 or 3 colors, and fill `out` with as many planes.
void to_residuals(const RowKernels& kernels, const PlaneStack& planes, int colors, u8* out);
void from_residuals(const RowKernels& kernels, const PlaneStack& residuals, int colors, u8* out);

}  // namespace dmd
