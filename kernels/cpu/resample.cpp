#include "resample.h"

#include <numeric>
#include <stdexcept>

namespace dmd {

Axis::Axis(int input_count, std::vector<int> first_inputs, std::vector<int> tap_weights)
    : inputs(input_count), starts(std::move(first_inputs)), weights(std::move(tap_weights)) {
  if (starts.empty() || weights.empty() || weights.size() % starts.size())
    throw std::invalid_argument("filter weights do not match their outputs");
  taps = int(weights.size() / starts.size());
  first_lit = end_lit = 0;
  for (int output = 0; output < outputs(); ++output) {
    if (starts[output] < 0 || starts[output] > inputs - taps)
      throw std::invalid_argument("a filter reads outside its input");
    const auto own = weights.begin() + std::ptrdiff_t(output) * taps;
    if (std::all_of(own, own + taps, [](int weight) { return weight == 0; })) continue;
    if (end_lit == 0) first_lit = output;
    end_lit = output + 1;
  }
  runs_backward = end_lit > first_lit && starts[end_lit - 1] < starts[first_lit];
  copies = taps == 1;
  for (int output = first_lit; copies && output < end_lit; ++output)
    copies = weights[output] == 1 << kTapBits &&
             starts[output] - starts[first_lit] == (runs_backward ? -1 : 1) * (output - first_lit);
}

u32 Axis::weight_pair(int output, int tap) const {
  const int* own = weights.data() + std::size_t(output) * taps;
  return (tap >= 0 ? u16(own[tap]) : 0) | (tap + 1 < taps ? u32(u16(own[tap + 1])) << 16 : 0);
}

int Axis::bias(int output, i16 fill) const {
  const int* own = weights.data() + std::size_t(output) * taps;
  return ((1 << kTapBits) - std::accumulate(own, own + taps, 0)) * fill + (1 << (kTapBits - 1));
}

Filter::Filter(const RowKernels& kernels, Axis down, Axis across, int fill_light, int ceiling)
    : vertical(std::move(down)),
      horizontal(std::move(across)),
      fill(i16(fill_light - kLightMiddle)),
      kernels_(kernels),
      ceiling_(ceiling) {
  lay_out_vertical();
  lay_out_horizontal();
}

void Filter::lay_out_vertical() {
  for (int y = 0; y < vertical.outputs(); ++y) {
    const int* weights = &vertical.weights[std::size_t(y) * vertical.taps];
    int first = 0, end = vertical.taps;
    while (end > 1 && weights[end - 1] == 0) --end;
    while (first + 1 < end && weights[first] == 0) ++first;
    row_taps_.push_back(
        {vertical.starts[y] + first, end - first, vertical.bias(y, fill), row_weights_.size()});
    for (int tap = first; tap < end; tap += 2) row_weights_.push_back(vertical.weight_pair(y, tap));
  }
}

void Filter::lay_out_horizontal() {
  const ShuffleShape shape = kernels_.shuffle;
  const int count = whole_blocks(horizontal.outputs()), pairs = horizontal.pairs();
  // The output that place x of the tables stands for.
  const auto output_at = [&](int x) {
    constexpr int kGroupsAway[4] = {0, 1, -1, 0};
    if (shape.swaps_middle_groups)
      x += kGroupsAway[x / shape.group_outputs % 4] * shape.group_outputs;
    return std::min(x, horizontal.outputs() - 1);
  };

  const auto starts = horizontal.starts.begin();
  for (int first = 0; first < count; first += shape.group_outputs)
    bases_.push_back(*std::min_element(starts + output_at(first),
                                       starts + output_at(first + shape.group_outputs - 1) + 1));
  const auto base_of = [&](int x) { return bases_[x / shape.group_outputs]; };
  // An odd number of taps leaves a spare one. Putting it first narrows the group's window.
  const auto first_tap = [&](int x) {
    return horizontal.taps % 2 && starts[output_at(x)] > base_of(x) ? -1 : 0;
  };

  int widest_words = 0;
  for (int x = 0; x < count; ++x)
    widest_words = std::max(widest_words, starts[output_at(x)] + first_tap(x) - base_of(x) + 2);
  if (widest_words <= 2 * shape.vector_words) {
    const int vectors = widest_words <= shape.vector_words ? 1 : 2;
    reach_ = vectors == 1 ? Reach::kOneVector : Reach::kTwoVectors;
    if (widest_words + 2 <= vectors * shape.vector_words) pairs_per_window_ = 2;
  }

  const int lanes = shape.vector_outputs;
  biases_ = Rows<int>(1, count);
  controls_ = Rows<u32>(1, count);
  weights_ = Rows<u32>(1, count * pairs);
  for (int x = 0; x < count; ++x) {
    const int start = starts[output_at(x)] + first_tap(x);
    controls_[0][x] = reach_ == Reach::kAnywhere
                          ? u32(start)
                          : u32(start - base_of(x)) * shape.control_step + shape.control_base;
    biases_[0][x] = horizontal.bias(output_at(x), fill);
    for (int pair = 0; pair < pairs; ++pair)
      weights_[0][(x / lanes * pairs + pair) * lanes + x % lanes] =
          horizontal.weight_pair(output_at(x), first_tap(x) + 2 * pair);
  }
}

Resampler::Resampler(const Filter& filter, int channels)
    : filter_(filter),
      channels_(channels),
      window_(2 * filter.vertical.pairs()),
      vertical_out_(channels, filter.horizontal.inputs),
      out_(channels, filter.horizontal.outputs(), filter.fill),
      bar_(1, filter.horizontal.outputs(), filter.fill) {}

const i16* Resampler::resample_vertical(const Filter::RowTaps& row, int channel) {
  const int pairs = (row.count + 1) / 2;
  window_[2 * pairs - 1] = window_[row.count - 1];  // An odd window's spare tap has no weight.
  const VerticalTaps taps = {window_.data(), &filter_.row_weights_[row.first_pair], pairs, row.bias,
                             filter_.ceiling_};
  filter_.kernels_.resample_vertical(taps, whole_blocks(filter_.horizontal.inputs),
                                     vertical_out_[channel]);
  return vertical_out_[channel];
}

void Resampler::resample_horizontal(const i16* const* columns) {
  const Axis& axis = filter_.horizontal;
  for (int channel = 0; channel < channels_; ++channel) result_[channel] = out_[channel];
  if (axis.copies) {
    const int lit = axis.end_lit - axis.first_lit;
    for (int channel = 0; channel < channels_; ++channel) {
      const i16* first = columns[channel] + axis.first_copied();
      if (axis.runs_backward)
        std::reverse_copy(first, first + lit, out_[channel] + axis.first_lit);
      else if (lit == axis.outputs())
        result_[channel] = first;
      else
        std::copy_n(first, lit, out_[channel] + axis.first_lit);
    }
    return;
  }
  const int first = axis.first_lit / kBlock * kBlock;
  const HorizontalTaps taps = {&filter_.bases_[first / filter_.kernels_.shuffle.group_outputs],
                               filter_.controls_[0] + first,
                               filter_.biases_[0] + first,
                               filter_.weights_[0] + std::size_t(first) * axis.pairs(),
                               axis.pairs(),
                               filter_.ceiling_,
                               filter_.reach_,
                               filter_.pairs_per_window_};
  i16* out[3] = {};
  for (int channel = 0; channel < channels_; ++channel) out[channel] = out_[channel] + first;
  const RowKernels& kernels = filter_.kernels_;
  (channels_ == 3 ? kernels.resample_horizontal3 : kernels.resample_horizontal1)(
      taps, columns, whole_blocks(axis.end_lit) - first, out);
}

std::vector<Resampler> resamplers_for(const std::vector<Filter>& filters, int channels) {
  std::vector<Resampler> resamplers;
  for (const Filter& filter : filters) resamplers.emplace_back(filter, channels);
  return resamplers;
}

RowRange inputs_of(const std::vector<Filter>& filters, int y) {
  RowRange rows;
  for (const Filter& filter : filters) rows = rows.with(filter.inputs_of(y));
  return rows;
}

int window_of(const std::vector<Filter>& filters) {
  int rows = 1;
  for (int y = 0; y < filters[0].vertical.outputs(); ++y)
    rows = std::max(rows, inputs_of(filters, y).size());
  return rows;
}

}  // namespace dmd
