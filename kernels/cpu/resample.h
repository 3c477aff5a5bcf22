// A separable filter, laid out for one instruction set and applied a row at a time.
#pragma once

#include <vector>

#include "stages.h"

namespace dmd {

// One axis of a filter, as plan/resample.py makes it.
struct Axis {
  Axis(int inputs, std::vector<int> starts, std::vector<int> weights);

  int outputs() const { return int(starts.size()); }
  int pairs() const { return (taps + 1) / 2; }
  bool is_lit(int output) const { return output >= first_lit && output < end_lit; }
  // The weights of taps `tap` and `tap + 1`. A tap outside the window has none.
  u32 weight_pair(int output, int tap) const;
  // The sum's starting value: it rounds, and adds `fill` where weights fall short of one.
  int bias(int output, i16 fill) const;
  // Where it `copies`, the lowest input that it reads.
  int first_copied() const { return starts[runs_backward ? end_lit - 1 : first_lit]; }

  int inputs, taps;
  std::vector<int> starts, weights;
  int first_lit, end_lit;  // Outputs outside this range have no weight: they are bars.
  bool copies;             // Lit outputs are consecutive inputs, unchanged.
  bool runs_backward;      // As under a flip.
};

class Filter {
 public:
  Filter(const RowKernels& kernels, Axis vertical, Axis horizontal, int fill_light, int ceiling);
  Filter(Filter&&) = default;  // A copy would point into this one's tables.

  const Axis vertical, horizontal;
  const i16 fill;  // The light of bars, centered.

  // The rows of input that an output row reads.
  RowRange inputs_of(int y) const {
    if (!vertical.is_lit(y)) return {};
    return {row_taps_[y].first_input, row_taps_[y].first_input + row_taps_[y].count};
  }
  bool copies() const { return vertical.copies && horizontal.copies; }
  bool changes_nothing() const;
  // The columns that kernels go across: the whole blocks that hold the lit ones.
  int first_column() const { return horizontal.first_lit / kBlock * kBlock; }
  int column_count() const { return whole_blocks(horizontal.end_lit) - first_column(); }

 private:
  friend class Resampler;
  void lay_out_vertical();
  void lay_out_horizontal();

  const RowKernels& kernels_;
  const int ceiling_;
  // One output row's taps, without those of no weight at either end.
  struct RowTaps {
    int first_input, count, bias;
    std::size_t first_pair;  // In row_weights_.
    bool copies;
  };
  std::vector<RowTaps> row_taps_;
  std::vector<u32> row_weights_;
  HorizontalTaps column_taps_ = {};
  std::vector<int> runs_;
  Rows<u32> tables_;
};

// One thread's use of a filter on one or three channels.
class Resampler {
 public:
  Resampler(const Filter& filter, int channels);

  // Turns to output row `y`, of the input's channels from `first_channel` on. The input must keep a
  // window of `taps` rows.
  void aim(int y, LightRows& input, int first_channel = 0);
  // Turns those of all subframes to that row. Two that read nearly the same rows are filtered down
  // at once, so the input must keep the rows of both.
  static void aim_all(std::vector<Resampler>& all, int y, LightRows& input);

  // Makes that row, in padded rows of the caller's,
  void write(i16* const* out);
  // or else wherever is quickest. These are valid until the next.
  const i16* const* rows();
  // Does the first half for a lit row, so that a kernel can go across by itself.
  void filter_down(HorizontalRows& rows);

 private:
  static bool filter_both_down(Resampler& first, Resampler& second, int y, LightRows& input);

  const Filter& filter_;
  const int channels_;
  const Filter::RowTaps* row_ = nullptr;  // Null in a bar.
  std::vector<const i16*> window_;        // Of the first channel.
  std::ptrdiff_t channel_stride_ = 0;
  bool is_filtered_down_ = false;  // Into `scratch_`, in which case the window is not used.
  Rows<i16> scratch_, out_;
  const i16* result_[3] = {};
};

std::vector<Resampler> resamplers_for(const std::vector<Filter>& filters, int channels);

// The rows of input that any of the filters reads for output row `y`.
RowRange inputs_of(const std::vector<Filter>& filters, int y);
// The most of those for any output row.
int window_of(const std::vector<Filter>& filters);

}  // namespace dmd
