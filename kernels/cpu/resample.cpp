#include "resample.h"

#include <map>
#include <numeric>
#include <stdexcept>

namespace dmd {
namespace {

// Where the outputs of the lit blocks read, in the order of an instruction set's tables.
class Windows {
 public:
  Windows(const Axis& axis, ShuffleShape shape, int first, int end, bool vectors_share)
      : axis_(axis), shape_(shape), first_(first) {
    const int group = shape.group_outputs, groups = shape.vector_outputs / group;
    const auto starts = axis.starts.begin();
    for (int x = first; x < end; x += group)
      bases_.push_back(
          *std::min_element(starts + output_at(x), starts + output_at(x + group - 1) + 1));
    for (std::size_t at = 0; vectors_share && at < bases_.size(); ++at)
      if (at / groups % 2)
        bases_[at] = bases_[at - groups] = std::min(bases_[at], bases_[at - groups]);
    for (int x = first; x < end; ++x) widest_words = std::max(widest_words, start(x) - base(x) + 2);
  }

  // The output that place x of the tables stands for.
  int output_at(int x) const {
    constexpr int kGroupsAway[4] = {0, 1, -1, 0};
    if (shape_.swaps_middle_groups)
      x += kGroupsAway[x / shape_.group_outputs % 4] * shape_.group_outputs;
    return std::min(x, axis_.outputs() - 1);
  }
  int base(int x) const { return bases_[(x - first_) / shape_.group_outputs]; }
  // An odd number of taps leaves a spare one. Putting it first narrows the group's window.
  int first_tap(int x) const {
    return axis_.taps % 2 && axis_.starts[output_at(x)] > base(x) ? -1 : 0;
  }
  int start(int x) const { return axis_.starts[output_at(x)] + first_tap(x); }

  int widest_words = 0;  // That the first pairs of any group span.

 private:
  const Axis& axis_;
  const ShuffleShape shape_;
  const int first_;
  std::vector<int> bases_;
};

// Lists of numbers, one after another, of which those that are equal are kept once.
class SharedLists {
 public:
  int place_of(const std::vector<u32>& list) {
    const auto [entry, is_new] = places_.emplace(list, int(all.size()));
    if (is_new) all.insert(all.end(), list.begin(), list.end());
    return entry->second;
  }

  std::vector<u32> all;

 private:
  std::map<std::vector<u32>, int> places_;
};

}  // namespace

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
  const auto weight = [&](int at) { return at >= 0 && at < taps ? u32(u16(own[at])) : 0; };
  return weight(tap) | weight(tap + 1) << 16;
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

bool Filter::changes_nothing() const {
  const auto is_whole = [](const Axis& axis) {
    return !axis.runs_backward && axis.end_lit - axis.first_lit == axis.inputs &&
           axis.outputs() == axis.inputs;
  };
  return copies() && is_whole(vertical) && is_whole(horizontal);
}

void Filter::lay_out_vertical() {
  for (int y = 0; y < vertical.outputs(); ++y) {
    const int* weights = &vertical.weights[std::size_t(y) * vertical.taps];
    int first = 0, end = vertical.taps;
    while (end > 1 && weights[end - 1] == 0) --end;
    while (first + 1 < end && weights[first] == 0) ++first;
    const bool copies = end - first == 1 && weights[first] == 1 << kTapBits;
    row_taps_.push_back({vertical.starts[y] + first, end - first, vertical.bias(y, fill),
                         row_weights_.size(), copies});
    for (int tap = first; tap < end; tap += 2) row_weights_.push_back(vertical.weight_pair(y, tap));
  }
}

void Filter::lay_out_horizontal() {
  const ShuffleShape shape = kernels_.shuffle;
  const int pairs = horizontal.pairs(), lanes = shape.vector_outputs, run_outputs = 2 * lanes;
  const int first = first_column(), end = first + column_count();
  const bool shares =
      pairs == 1 && Windows(horizontal, shape, first, end, true).widest_words <= shape.vector_words;
  const Windows windows(horizontal, shape, first, end, shares);
  HorizontalTaps& taps = column_taps_;
  taps = {nullptr, nullptr, pairs, ceiling_, Reach::kAnywhere, 1, shares};
  if (windows.widest_words <= 2 * shape.vector_words) {
    const int vectors = windows.widest_words <= shape.vector_words ? 1 : 2;
    taps.reach = vectors == 1 ? Reach::kOneVector : Reach::kTwoVectors;
    if (windows.widest_words + 2 <= vectors * shape.vector_words) taps.pairs_per_window = 2;
  }

  SharedLists tables;
  for (int first_x = first; first_x < end; first_x += run_outputs) {
    std::vector<u32> biases(run_outputs), own(run_outputs * (1 + pairs));
    for (int at = 0, x = first_x; at < run_outputs; ++at, ++x) {
      biases[at] = u32(horizontal.bias(windows.output_at(x), fill));
      own[at] =
          taps.reach == Reach::kAnywhere
              ? u32(windows.start(x))
              : u32(windows.start(x) - windows.base(x)) * shape.control_step + shape.control_base;
      for (int pair = 0; pair < pairs; ++pair)
        own[run_outputs + (at / lanes * pairs + pair) * lanes + at % lanes] =
            horizontal.weight_pair(windows.output_at(x), windows.first_tap(x) + 2 * pair);
    }
    runs_.insert(runs_.end(), {tables.place_of(biases), tables.place_of(own)});
    for (int at = 0; at < run_outputs; at += shape.group_outputs)
      runs_.push_back(windows.base(first_x + at));
  }
  tables_ = Rows<u32>(1, int(tables.all.size()));
  std::copy(tables.all.begin(), tables.all.end(), tables_[0]);
  taps.runs = runs_.data(), taps.tables = tables_[0];
}

Resampler::Resampler(const Filter& filter, int channels)
    : filter_(filter),
      channels_(channels),
      window_(filter.vertical.taps + 1),
      scratch_(channels, filter.horizontal.inputs) {}

void Resampler::aim(int y, LightRows& input, int first_channel) {
  const RowRange rows = filter_.inputs_of(y);
  row_ = rows.size() ? &filter_.row_taps_[y] : nullptr;
  channel_stride_ = input.stride(), is_filtered_down_ = false;
  for (int tap = 0; tap < rows.size(); ++tap) window_[tap] = input(rows.first + tap, first_channel);
  window_[rows.size()] = window_[0];  // An odd window's spare tap has no weight.
}

void Resampler::aim_all(std::vector<Resampler>& all, int y, LightRows& input) {
  if (all.size() == 2 && filter_both_down(all[0], all[1], y, input)) return;
  for (Resampler& own : all) own.aim(y, input);
}

// False, with nothing done, if a row is a bar or a plain copy, or the two span too many rows.
bool Resampler::filter_both_down(Resampler& first, Resampler& second, int y, LightRows& input) {
  const RowRange first_rows = first.filter_.inputs_of(y), second_rows = second.filter_.inputs_of(y);
  // The kernel lets only its first output stop early, and only by one pair.
  if (first_rows.end > second_rows.end) return filter_both_down(second, first, y, input);
  const RowRange rows = first_rows.with(second_rows);
  if (first_rows.size() < 2 || second_rows.size() < 2 || rows.size() > 2 * kMostSharedPairs)
    return false;
  const int pairs = (rows.size() + 1) / 2;
  const int first_pairs = std::max((first_rows.end - rows.first + 1) / 2, pairs - 1);

  Resampler* const both[2] = {&first, &second};
  const i16* window[2 * kMostSharedPairs];
  for (int tap = 0; tap < 2 * pairs; ++tap)  // An odd window's spare tap has no weight.
    window[tap] = input(std::min(rows.first + tap, rows.end - 1), 0);
  u32 weights[2][kMostSharedPairs];
  VerticalTaps taps[2];
  for (int turn = 0; turn < 2; ++turn) {
    const Filter& filter = both[turn]->filter_;
    const int first_tap = rows.first - filter.vertical.starts[y];
    for (int pair = 0; pair < pairs; ++pair)
      weights[turn][pair] = filter.vertical.weight_pair(y, first_tap + 2 * pair);
    both[turn]->row_ = &filter.row_taps_[y], both[turn]->is_filtered_down_ = true;
    taps[turn] = {window, weights[turn], turn ? pairs : first_pairs, filter.row_taps_[y].bias,
                  filter.ceiling_};
  }
  const int count = whole_blocks(first.filter_.horizontal.inputs);
  for (int channel = 0; channel < first.channels_; ++channel) {
    i16* const out[2] = {first.scratch_[channel], second.scratch_[channel]};
    first.filter_.kernels_.resample_two_vertical(taps, channel * input.stride(), count, out);
  }
  return true;
}

void Resampler::filter_down(HorizontalRows& rows) {
  rows.taps = &filter_.column_taps_;
  const VerticalTaps taps = {window_.data(), &filter_.row_weights_[row_->first_pair],
                             (row_->count + 1) / 2, row_->bias, filter_.ceiling_};
  const int count = whole_blocks(filter_.horizontal.inputs);
  for (int channel = 0; channel < channels_; ++channel) {
    const std::ptrdiff_t offset = channel * channel_stride_;
    if (!row_->copies && !is_filtered_down_)
      filter_.kernels_.resample_vertical(taps, offset, count, scratch_[channel]);
    rows.in[channel] = row_->copies ? window_[0] + offset : scratch_[channel];
  }
}

void Resampler::write(i16* const* out) {
  const Axis& axis = filter_.horizontal;
  const int first = row_ ? axis.first_lit : 0, end = row_ ? axis.end_lit : 0;
  HorizontalRows rows = {};
  if (end > first) filter_down(rows);
  if (end > first && axis.copies) {
    for (int channel = 0; channel < channels_; ++channel) {
      const i16* light = rows.in[channel] + axis.first_copied();
      if (axis.runs_backward)
        std::reverse_copy(light, light + end - first, out[channel] + first);
      else
        std::copy_n(light, end - first, out[channel] + first);
    }
  } else if (end > first) {
    i16* blocks[3] = {};
    for (int channel = 0; channel < channels_; ++channel)
      blocks[channel] = out[channel] + filter_.first_column();
    filter_.kernels_.resample_horizontal(rows, channels_, filter_.column_count(), blocks);
  }
  for (int channel = 0; channel < channels_; ++channel) {
    std::fill(out[channel], out[channel] + first, filter_.fill);
    std::fill(out[channel] + end, out[channel] + axis.outputs(), filter_.fill);
  }
}

const i16* const* Resampler::rows() {
  const Axis& axis = filter_.horizontal;
  if (row_ && axis.copies && !axis.runs_backward &&
      axis.end_lit - axis.first_lit == axis.outputs()) {
    HorizontalRows rows;
    filter_down(rows);
    for (int channel = 0; channel < channels_; ++channel)
      result_[channel] = rows.in[channel] + axis.first_copied();
    return result_;
  }
  if (!out_.stride()) out_ = Rows<i16>(channels_, axis.outputs());
  i16* out[3] = {};
  for (int channel = 0; channel < channels_; ++channel)
    result_[channel] = out[channel] = out_[channel];
  write(out);
  return result_;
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
