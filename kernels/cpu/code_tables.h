// Lookup tables for 8-bit codes, in every form that a variant may read.
#pragma once

#include <array>
#include <vector>

#include "rows.h"

namespace dmd {

ByteTable make_byte_table(const RowKernels& kernels, const std::array<u8, 256>& entries);
WordTable make_word_table(const RowKernels& kernels, const std::array<u16, 256>& entries);

// `values` has each code's level, with kLevelFractionBits of fraction. There are 2^depth of them.
LevelFit fit_levels(const std::vector<int>& values, int depth);

}  // namespace dmd
