// The DLPC900's enhanced run-length encoding. docs/controllers.md gives the format.
#pragma once

#include "unslice.h"

namespace dmd {

// How far past `limit_bytes` the encoder may write before it gives up.
inline std::size_t erle_slack_bytes(int columns) { return 5 * std::size_t(columns) + 64; }

// Returns the length of the data, or 0 if that would be over `limit_bytes`.
std::size_t encode_erle(const RowKernels& kernels, const PlaneStack& planes, u8* out,
                        std::size_t limit_bytes);

}  // namespace dmd
