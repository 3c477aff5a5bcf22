// Planes of prediction residuals, which compress far better than planes of levels.
//
// From each level is taken green's (for red and blue), then from that difference the one above,
// then the one to the left, all modulo 2^bits and with 0 outside the array. The result, read as
// signed, is zigzagged (0, -1, 1, -2 become 0, 1, 2, 3), which leaves the high planes nearly empty.
#pragma once

#include "unslice.h"

namespace dmd {

// Both take one subframe, of 1 or 3 colors, and fill `out` with as many planes.
void to_residuals(const RowKernels& kernels, const PlaneStack& planes, int colors, u8* out);
void from_residuals(const RowKernels& kernels, const PlaneStack& residuals, int colors, u8* out);

}  // namespace dmd
