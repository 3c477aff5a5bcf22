// Lookup tables for 8-bit codes, in every form that a variant may read.
#pragma once

#include <array>

#include "rows.h"

namespace dmd {

ByteTable make_byte_table(const RowKernels& kernels, const std::array<u8, 256>& entries);
WordTable make_word_table(const RowKernels& kernels, const std::array<u16, 256>& entries);

}  // namespace dmd
