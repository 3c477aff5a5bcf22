// The DLPC900's enhanced run-length encoding. docs/controllers.md gives the format.
#pragma once

#include "rows.h"

namespace dmd {

// One image in two forms. Runs are found in the planes, 64 pixels at a time.
struct PatternImage {
  const u8* planes;  // (plane_count, rows, ceil(columns / 8))
  const u8* pixels;  // (rows, columns, 3), as they are to be written
  int plane_count, rows, columns;
};

// How far past `limit_bytes` the encoder may write before it gives up.
inline std::size_t erle_slack_bytes(int columns) { return 5 * std::size_t(columns) + 16; }

// Returns the length of the data, or 0 if that would be over `limit_bytes`.
std::size_t encode_erle(const PatternImage& image, u8* out, std::size_t limit_bytes);

}  // namespace dmd
