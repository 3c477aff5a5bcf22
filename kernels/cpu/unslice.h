// From planes back to levels, or to pixels of 24 planes each.
#pragma once

#include <array>

#include "buffer.h"

namespace dmd {

// (count, rows, ceil(columns / 8))
struct PlaneStack {
  const u8* data;
  int count, rows, columns;

  std::size_t row_bytes() const { return std::size_t(columns + 7) / 8; }
  const u8* row(int plane, int y) const {
    return data + (std::size_t(plane) * rows + y) * row_bytes();
  }
};

// Row y of up to eight planes from `first`, as bytes. It writes whole blocks.
void unslice_row(const RowKernels& kernels, const PlaneStack& planes, int first, int y, u8* levels);

class PixelRows {
 public:
  // A pixel's byte n holds the eight planes from firsts[n]. Those that are missing are 0.
  PixelRows(const RowKernels& kernels, const PlaneStack& planes, std::array<int, 3> firsts);

  // Padded, and valid until the next call.
  const u8* row(int y);
  // Writes every row, `stride_bytes` apart with zeros between.
  void write_all(u8* out, std::size_t stride_bytes);

 private:
  const RowKernels& kernels_;
  const PlaneStack planes_;
  const std::array<int, 3> firsts_;
  Rows<u8> channels_, pixels_;
};

}  // namespace dmd
