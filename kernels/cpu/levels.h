// A picture's mirror levels, a row at a time: everything before slicing or accumulating.
#pragma once

#include <array>

#include "solve_shift.h"

namespace dmd {

// Writes one row of each of `bits` planes, which lie `plane_bytes` apart.
void slice_row(const RowKernels& kernels, const u8* levels, int bits, std::size_t row_bytes,
               std::size_t plane_bytes, u8* planes);
inline void slice_row(const RowKernels& kernels, LevelRow levels, int bits, std::size_t row_bytes,
                      std::size_t plane_bytes, u8* planes) {
  slice_row(kernels, levels.low, std::min(bits, 8), row_bytes, plane_bytes, planes);
  if (bits > 8)
    slice_row(kernels, levels.high, bits - 8, row_bytes, plane_bytes, planes + 8 * plane_bytes);
}

class LevelRows {
 public:
  LevelRows(const Plan& plan, const Picture& picture);

  // One row per color, valid until the next call. A row's subframes must be asked for in order.
  const LevelRow* make(int subframe, int y);
  // On the direct path, for kernels that do the lookup themselves.
  CodeRows& codes() { return *codes_; }

 private:
  void look_up_directly(int y);
  std::array<const i16*, 3> light_of(int subframe, int y);
  void resample_and_quantize(int subframe, int y);

  const Plan& plan_;
  const Picture& picture_;
  std::optional<CodeRows> codes_;  // On the direct path.
  std::optional<CanvasRows> canvas_;
  std::optional<SolvedRows> solved_;
  std::vector<Resampler> resamplers_;  // For each subframe, where nothing follows its filter.
  LightChain mirrors_[2];              // For each subframe, where there are mirror stages.
  Rows<u8> bytes_;
  LevelRow levels_[3] = {};
  int distinct_colors_;
};

}  // namespace dmd
