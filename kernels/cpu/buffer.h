// Padded, aligned scratch memory.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "rows.h"

namespace dmd {

inline int whole_blocks(int count) { return (count + kBlock - 1) / kBlock * kBlock; }

// From `first` up to, but not with, `end`.
struct RowRange {
  int first = 0, end = 0;

  int size() const { return end - first; }
  RowRange with(RowRange other) const {
    if (!size() || !other.size()) return size() ? *this : other;
    return {std::min(first, other.first), std::max(end, other.end)};
  }
};

// Rows that start on a cache line, with room after each for kernels to run over: two blocks
// beyond the last whole one. One more block lies before the first row. Kernels never write the very
// last of that room, so the element before a row keeps its `fill`.
template <class T>
class Rows {
 public:
  Rows() = default;
  Rows(int count, int width, T fill = 0)
      : stride_(std::size_t(whole_blocks(width)) + 2 * kBlock),
        storage_(count * stride_ + 2 * kBlock, fill) {
    const std::size_t misaligned = reinterpret_cast<std::uintptr_t>(storage_.data()) % 64;
    first_ = kBlock + (64 - misaligned) % 64 / sizeof(T);
  }

  T* operator[](int row) { return storage_.data() + first_ + row * stride_; }
  const T* operator[](int row) const { return storage_.data() + first_ + row * stride_; }
  std::ptrdiff_t stride() const { return std::ptrdiff_t(stride_); }

 private:
  std::size_t stride_ = 0, first_ = 0;
  std::vector<T> storage_;
};

}  // namespace dmd
