// Whole frames: what the Python binding and the test runner call.
#pragma once

#include <array>

#include "source.h"

namespace dmd {

// Fills plan.frame_bytes() of planes, and returns the sum of all levels for each color.
// `as_residuals` gives the planes that to_residuals() would make of those.
std::array<u64, 3> render(const Plan& plan, const Picture& picture, bool as_residuals, u8* planes,
                          int threads);

inline std::size_t thinned(int size, int step) { return (size - 1) / step + 1; }

// Every `step`th row and column from the first, as the RGB codes that gamma is applied to, in three
// planes without padding.
void read_rgb(const Plan& plan, const Picture& picture, int step, u8* out);

}  // namespace dmd
