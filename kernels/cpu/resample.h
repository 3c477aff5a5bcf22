// A separable filter, laid out for one instruction set and applied a row at a time.
#pragma once

#include <vector>

#include "buffer.h"

namespace dmd {

// One axis of a filter, as plan/resample.py makes it.
struct Axis {
  Axis(int inputs, std::vector<int> starts, std::vector<int> weights);

  int outputs() const { return int(starts.size()); }
  int pairs() const { return (taps + 1) / 2; }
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

  const Axis vertical, horizontal;
  const i16 fill;  // The light of bars, centered.

  // The rows of input that an output row reads.
  RowRange inputs_of(int y) const {
    if (y < vertical.first_lit || y >= vertical.end_lit) return {};
    return {row_taps_[y].first_input, row_taps_[y].first_input + row_taps_[y].count};
  }
  bool copies() const { return vertical.copies && horizontal.copies; }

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
  };
  std::vector<RowTaps> row_taps_;
  std::vector<u32> row_weights_;
  Reach reach_ = Reach::kAnywhere;
  int pairs_per_window_ = 1;
  std::vector<int> bases_;
  Rows<int> biases_;
  Rows<u32> controls_, weights_;
};

// One thread's use of a filter on one or three channels.
class Resampler {
 public:
  Resampler(const Filter& filter, int channels);

  // Makes output row `y`. input(row, channel) gives a padded row of light; it is asked for rows
  // within one window of `taps` rows, which must all stay valid.
  template <class Input>
  void run(int y, Input input) {
    const Axis& axis = filter_.vertical;
    lit_ = y >= axis.first_lit && y < axis.end_lit;
    if (!lit_) return;
    const Filter::RowTaps& taps = filter_.row_taps_[y];
    const i16* columns[3] = {};
    for (int channel = 0; channel < channels_; ++channel) {
      for (int tap = 0; tap < taps.count; ++tap)
        window_[tap] = input(taps.first_input + tap, channel);
      columns[channel] = axis.copies ? window_[0] : resample_vertical(taps, channel);
    }
    resample_horizontal(columns);
  }

  // The last row made, valid until the next.
  const i16* row(int channel) const { return lit_ ? result_[channel] : bar_[0]; }

 private:
  const i16* resample_vertical(const Filter::RowTaps& row, int channel);
  void resample_horizontal(const i16* const* columns);

  const Filter& filter_;
  const int channels_;
  std::vector<const i16*> window_;
  Rows<i16> vertical_out_, out_, bar_;
  const i16* result_[3] = {};
  bool lit_ = false;
};

std::vector<Resampler> resamplers_for(const std::vector<Filter>& filters, int channels);

// The rows of input that any of the filters reads for output row `y`.
RowRange inputs_of(const std::vector<Filter>& filters, int y);
// The most of those for any output row.
int window_of(const std::vector<Filter>& filters);

}  // namespace dmd
