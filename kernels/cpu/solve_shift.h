// `--shift best`: the pair of subframes whose overlap comes closest to the picture.
#pragma once

#include "source.h"

namespace dmd {

// Whole planes of light, indexed by subframe * channels + channel. Each step of the solver needs
// the one before it in full, so this is the one stage that is not fused by rows.
using SolvedLight = std::vector<Rows<i16>>;

// Empty unless the plan solves for its subframes.
SolvedLight solve_shift(const Plan& plan, const Picture& picture, int threads);

}  // namespace dmd
