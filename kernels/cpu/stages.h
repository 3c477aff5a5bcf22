// The plan's stages, a row at a time. render/backends/reference_stages.py defines each.
#pragma once

#include <functional>
#include <memory>

#include "buffer.h"
#include "tables.h"

namespace dmd {

// Samples within a row are adjacent. The stride may be zero or negative.
struct Plane {
  const u8* top_row;
  std::ptrdiff_t stride_bytes;

  const u8* row(int y) const { return top_row + y * stride_bytes; }
};

struct PlaneShape {
  int rows, row_bytes;
};

// What a stage works on.
struct ImageShape {
  int subframes, channels, rows, columns;
};

// Makes rows of light when they are asked for, and keeps the last `window_rows` or more.
class LightRows {
 public:
  using MakeRow = std::function<void(int y, i16* const* channels)>;
  LightRows(ImageShape shape, int window_rows, MakeRow make);

  // A row's channels are `stride` apart.
  i16* operator()(int y, int channel) {
    const int slot = y & slot_mask_;
    if (slot_rows_[slot] != y) fill(y, slot);
    return light_[slot * channels_ + channel];
  }
  std::ptrdiff_t stride() const { return light_.stride(); }

  void make(RowRange rows) {
    for (int y = rows.first; y < rows.end; ++y) (*this)(y, 0);
  }
  // For a kernel that finds the rows by itself, once they are made.
  LightRing ring() const { return {light_[0], light_.stride(), slot_mask_}; }

 private:
  static constexpr int kMostChannels = 12;  // The solver's.
  void fill(int y, int slot);

  const int channels_, slot_mask_;
  const MakeRow make_;
  std::vector<int> slot_rows_;
  Rows<i16> light_;
};

// Works in place on 16-bit codes, before gamma.
struct CodeStage {
  using ChangeRow = std::function<void(int y, u16* const* codes)>;
  virtual ~CodeStage() = default;
  // For one thread's pass over the picture with these planes.
  virtual ChangeRow rows(const Plane* planes) const = 0;

  // Of the plane that it adds to the picture's, if any.
  PlaneShape plane_shape = {};
  // If not empty, the stage leaves indices into this, which has a spare last entry. That lets the
  // plan fold the last stage's lookup into its light tables.
  std::vector<u16> final_codes;
};

// Works on linear light: on the canvas, or on one subframe's mirrors.
struct LightStage {
  virtual ~LightStage() = default;
  // For one thread's pass over one picture.
  virtual LightRows::MakeRow rows(LightRows& input, int subframe) const = 0;

  int window_rows = 1;     // Of its input, for one row of output.
  bool is_serial = false;  // Whether it needs every row, in order from the top.
};

// `depth` is that of the codes that come in, and `plane` the number that its own plane would have.
std::unique_ptr<CodeStage> make_code_stage(const RowKernels& kernels, const PlanPart& tables,
                                           ImageShape shape, int depth, int plane);
std::unique_ptr<LightStage> make_light_stage(const RowKernels& kernels, const PlanPart& tables,
                                             ImageShape shape);

}  // namespace dmd
