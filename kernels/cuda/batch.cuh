// The frames of one launch. backends/cuda/arguments.py has the same fields in the same order.
#pragma once

#include "octet.cuh"

namespace dmd {

constexpr int kMaxFrames = 8;

// The planes of color, then those that stages add. What is absent is null.
struct PicturePlanes {
  const u8* planes[5];
  i64 strides_bytes[5];
};

struct Frame {
  PicturePlanes picture;
  u64 weight;
  double start_s;
  int dither_phase;
};

struct Batch {
  Frame frames[kMaxFrames];
  int count;
};

}  // namespace dmd
