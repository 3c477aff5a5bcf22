// How to call each row kernel, on inputs that span what a plan can give it.
#pragma once

#include <array>
#include <cmath>
#include <map>
#include <numeric>
#include <string>

#include "code_tables.h"
#include "resample.h"
#include "trial.h"

namespace dmd::checks {

using Kernels = const RowKernels&;

inline int white_of(int bits) { return ((1 << bits) - 1) << (16 - bits); }
inline int any_bits(Trial& t) { return t.pick({8, 8, 1, 2, 16, t.between(1, 16)}); }
inline i16* light_row(Trial& t, int size, int white = kLightMax) {
  return t.array<i16>(size, -kLightMiddle, white - kLightMiddle);
}

template <class T>
std::array<T*, 3> three_rows(Trial& t) {
  return {t.array<T>(t.count), t.array<T>(t.count), t.array<T>(t.count)};
}

template <class Sample>
SampleFormat sample_format(Trial& t, int deepest) {
  if (sizeof(Sample) == 1) return {8, 0};
  const int depth = t.pick({10, 9, deepest});
  return {depth, t.pick({0, 16 - depth})};
}

template <class Sample, auto kKernel>
void split_rgb(Kernels k, Trial& t) {
  const Sample* packed = t.array<Sample>(3 * t.count);
  const auto rgb = three_rows<Sample>(t);
  t.run([&] { (k.*kKernel)(packed, t.count, rgb.data()); });
}

inline void merge_rgb8(Kernels k, Trial& t) {
  const auto rgb = three_rows<u8>(t);
  u8* packed = t.array<u8>(3 * t.count);
  t.run([&] { k.merge_rgb8(rgb.data(), t.count, packed); });
}

template <class Sample, class Chroma>
SampleFormat yuv_format(Trial& t) {
  if (sizeof(Chroma) == 2) return sample_format<Sample>(t, kNarrowYuvDepth);
  const int depth = t.pick({12, 11, 14, 16});
  return {depth, t.pick({0, 16 - depth})};
}

template <class Sample, class Chroma>
ChromaRows chroma_rows(Trial& t, int samples) {
  return {t.array<Sample>(samples), t.array<Sample>(samples), t.pick({1, 0, 2, 3}),
          yuv_format<Sample, Chroma>(t)};
}

template <class Sample, class Chroma, auto kKernel>
void blend_chroma(Kernels k, Trial& t) {
  const ChromaRows rows = chroma_rows<Sample, Chroma>(t, t.count);
  Chroma* out = t.array<Chroma>(t.count);
  t.run([&] { (k.*kKernel)(rows, t.count, out); });
}

template <class Sample, class Chroma, auto kKernel>
void blend_chroma_pairs(Kernels k, Trial& t) {
  const ChromaRows rows = chroma_rows<Sample, Chroma>(t, 2 * t.count);
  const auto out = three_rows<Chroma>(t);
  t.run([&] { (k.*kKernel)(rows, t.count, out[0], out[1]); });
}

template <class Sample, class Chroma, auto kKernel>
void yuv_to_rgb(Kernels k, Trial& t) {
  const SampleFormat format = yuv_format<Sample, Chroma>(t);
  const int neutral = 2 << format.depth, phase = t.pick({0, 0, 1, 2, -1, -2});
  // Close to limited-range BT.2020, which has the largest gains of any matrix.
  const YuvMatrix narrow = {19133, -1192, 13792, -1539, -5344, 17597};
  const YuvMatrix wide = {19611345, -(i64(1225709) << format.depth), 1767075, -197191, -684676,
                          2254561};
  YuvRow<Chroma> row = {
      t.array<Sample>(t.count), {}, {}, format, sizeof(Chroma) == 2 ? narrow : wide};
  for (ChromaColumns<Chroma>* columns : {&row.u, &row.v}) {
    const Chroma* blended = t.array<Chroma>(t.count / 2 + 3, -neutral, neutral - 4) + 1;
    for (int parity = 0; parity < 2; ++parity) {
      columns->left[parity] = blended + chroma_taps(parity, true, phase).first;
      columns->right_quarters[parity] = chroma_taps(parity, true, phase).quarters;
    }
  }
  void* const rgb[3] = {t.array<Sample>(t.count), t.array<Sample>(t.count),
                        t.array<Sample>(t.count)};
  t.run([&] { (k.*kKernel)(row, t.count, rgb); });
}

// The adjustments work in place, so each call starts from a fresh copy of its codes.
struct CodesInPlace {
  explicit CodesInPlace(Trial& t, int largest = 1023)
      : count(t.count), start(t.array<u16>(3 * count, 0, largest)), rows(three_rows<u16>(t)) {}
  u16* const* fresh(int channels) const {
    for (int row = 0; row < channels; ++row) std::copy_n(start + row * count, count, rows[row]);
    return rows.data();
  }
  const int count;
  const u16* const start;
  const std::array<u16*, 3> rows;
};

inline void tone_map(Kernels k, Trial& t) {
  const bool hlg = t.pick({0, 1});
  const int brightest = t.pick({hlg ? 5 * kSdrWhite : 49 * kSdrWhite, kKnee / 2});
  const int peaks = roll_off_index({2 * brightest, 0, 0}) + 1;
  int* roll_offs = t.array<int>(peaks, 0, 65536);
  roll_offs[0] = 65536;
  for (int index = 1; index < peaks; ++index) roll_offs[index] /= 2;
  const ToneMap map = {t.array<int>(1024, 0, brightest),
                       hlg ? t.array<int>(light_index(kSdrWhite) + 1, 0, 65536) : nullptr,
                       roll_offs,
                       nullptr,
                       {3495, 9020, 789},
                       {{43287, 4778}, {-8166, 544}, {-1193, -7786}}};
  const CodesInPlace codes(t);
  t.run([&] { k.tone_map(map, t.count, codes.fresh(3)); });
}

inline void over_black(Kernels k, Trial& t) {
  u64* scales = t.array<u64>(256, 0, 0);
  for (int alpha = 0; alpha < 256; ++alpha)
    scales[alpha] = u64(std::ldexp(float(alpha) * float(65535.0 / 1023 / 255), 48));
  const u16* alpha = t.array<u16>(t.count, 0, 255);
  const int channels = t.pick({3, 1});
  const CodesInPlace codes(t);
  t.run([&] { k.over_black(scales, alpha, channels, t.count, codes.fresh(channels)); });
}

inline void apply_gains(Kernels k, Trial& t) {
  const int most = t.pick({3 << 16, (1 << 30) - 1}), weight = t.pick({20000, 0, 65535}),
            depth = t.pick({10, 16});
  const int *upper = t.array<int>(t.count, 0, most), *lower = t.array<int>(t.count, 0, most);
  const CodesInPlace codes(t);
  t.run([&] { k.apply_gains(upper, lower, weight, depth, t.count, codes.fresh(1)[0]); });
}

inline void apply_mild_gains(Kernels k, Trial& t) {
  const int weight = t.pick({20000, 0, 1, 65535, t.between(0, 65535)});
  const MildGainRow gains = {t.array<i16>(t.count, 0, t.pick({2, 0, 62})), t.array<i16>(t.count),
                             t.array<i16>(t.count)};
  const CodesInPlace codes(t, 255);
  t.run([&] { k.apply_mild_gains(gains, weight, t.count, codes.fresh(1)[0]); });
}

inline void widen(Kernels k, Trial& t) {
  const SampleFormat format = t.pick({1, 0}) ? SampleFormat{8, 0} : sample_format<u16>(t, 16);
  const int count = t.count - t.pick({0, 1, 37});
  const u8* samples = t.array<u8>(format.depth == 8 ? count : 2 * count);
  u16* codes = t.array<u16>(count);
  t.run([&] { k.widen(samples, format, count, codes); });
}

inline void reverse_bytes(Kernels k, Trial& t) {
  const int count = t.count - t.pick({0, 1, 37});
  u8 *bytes = t.array<u8>(count), *out = t.array<u8>(count);
  t.run([&] { k.reverse_bytes(bytes, count, out); });
}

inline void blend(Kernels k, Trial& t) {
  constexpr int kTiles = 4;
  const int channels = t.pick({3, 1}), white = t.pick({65280, 65535, 32768});
  const u16* tiles = t.array<u16>(kTiles * (1 + channels) * kBlock, 0, 32768);
  const BlendRow row = {tiles, t.array<int>(t.count / kBlock, 0, kTiles - 1), channels, white};
  const auto in = three_rows<i16>(t), out = three_rows<i16>(t);
  t.run([&] { k.blend(row, in.data(), t.count, out.data()); });
}

inline void mix_colors(Kernels k, Trial& t) {
  ColorMatrix matrix = {{}, t.pick({14, 9}), t.pick({65280, 65535, 32768})};
  for (auto& gains : matrix.gains)
    for (int& gain : gains) gain = t.between(-16000, 16000);
  const auto in = three_rows<i16>(t), out = three_rows<i16>(t);
  t.run([&] { k.mix_colors(matrix, in.data(), t.count, out.data()); });
}

inline void warp(Kernels k, Trial& t) {
  constexpr int kRows = 8, kPixel = 1 << kPositionBits;
  const int channels = t.pick({3, 1}), stride = t.count + kBlock;
  std::vector<WarpOctet> octets(t.count / 8);
  for (int at = 0; at < t.count / 8; ++at) {
    const int step = t.pick({4500, kPixel, 2 * kPixel, t.between(-3 * kPixel, 3 * kPixel)});
    const int left = t.pick({8 * at * kPixel, t.between(-9 * kPixel, stride * kPixel)});
    const int top = t.pick({5000, t.between(-kPixel, kRows * kPixel)});
    const int width = t.pick({4500, 0, kPixel, 3 * kPixel, t.between(kPixel, 4 * kPixel)});
    const int height = t.pick({4500, kPixel, t.between(kPixel, 4 * kPixel)});
    octets[at] = {left, top, step, t.pick({90, t.between(-kPixel, kPixel)}), width, height};
  }
  const WarpRow row = {octets.data(), channels, kRows, t.count, t.pick({-1, -1, -kPixel})};
  const LightRing ring = {t.array<i16>(kRows * channels * stride), stride, kRows - 1};
  const auto out = three_rows<i16>(t);
  t.run([&] { k.warp(row, ring, t.count, out.data()); });
}

inline void diffuse_errors(Kernels k, Trial& t) {
  const int bits = t.pick({15, 8, 1}), half = 1 << bits >> 1, count = t.count - t.pick({0, 1, 37});
  const i16* light = t.array<i16>(count, -kLightMiddle, kLightMiddle - 2 * half);
  int* errors = t.array<int>(count + 1, -half, half - 1);
  i16* out = t.array<i16>(count);
  t.run([&] { k.diffuse_errors(light, bits, count, errors, out); });
}

// A gamma curve up to `top`, as plans have, or else noise.
template <class Entry>
std::array<Entry, 256> curve(Trial& t, int top, int offset = 0) {
  const double gamma = t.pick({22, 22, 10, 24, 0, t.between(3, 40)}) / 10.0;
  const double gain = t.pick({100, 100, t.between(10, 300)}) / 100.0;
  std::array<Entry, 256> entries;
  for (int code = 0; code < 256; ++code) {
    const double light = std::min(1.0, gain * std::pow(code / 255.0, gamma));
    entries[code] = Entry(offset + (gamma == 0 ? t.between(0, top) : std::lround(top * light)));
  }
  return entries;
}

inline void look_up_bytes(Kernels k, Trial& t) {
  const ByteTable table = make_byte_table(k, curve<u8>(t, (1 << any_bits(t)) - 1));
  const auto rows = three_rows<u8>(t);
  t.run([&] { k.look_up_bytes(table, rows[0], t.count, rows[1], Address(rows[2])); });
}

inline void look_up_words(Kernels k, Trial& t) {
  const int white = white_of(any_bits(t));
  const WordTable table = make_word_table(k, curve<u16>(t, white, t.pick({-kLightMiddle, 0})));
  const u8* codes = t.array<u8>(t.count);
  i16* out = t.array<i16>(t.count);
  t.run([&] { k.look_up_words(table, codes, t.count, out, Address(codes)); });
}

inline void look_up_deep(Kernels k, Trial& t) {
  const SampleFormat format = sample_format<u16>(t, 16);
  const i16* table = t.array<i16>((1 << format.depth) + 1);
  const u16* codes = t.array<u16>(t.count);
  i16* out = t.array<i16>(t.count);
  t.run([&] { k.look_up_deep(table, codes, format, t.count, out); });
}

inline void look_up_deep_levels(Kernels k, Trial& t) {
  const SampleFormat format = sample_format<u16>(t, t.pick({16, 12}));
  const double gamma = t.pick({22, 22, 10, 24, t.between(3, 40)}) / 10.0,
               gain = t.pick({10, 10, 3, 25}) / 10.0;
  const int top = (1 << std::min(8, any_bits(t))) - 1, largest = (1 << format.depth) - 1;
  std::vector<int> values;
  u8* plain = t.array<u8>(largest + 1);
  for (int code = 0; code <= largest; ++code) {
    const double light = std::min(1.0, gain * std::pow(double(code) / largest, gamma));
    values.push_back(int((top * light + 0.5) * (1 << kLevelFractionBits)));
    plain[code] = u8(values.back() >> kLevelFractionBits);
  }
  const DeepLevels table = {plain, fit_levels(values, format.depth)};
  const u16* codes = t.array<u16>(t.count);
  u8* out = t.array<u8>(t.count);
  t.run([&] { k.look_up_deep_levels(table, codes, format, t.count, out, Address(codes)); });
}

inline void luminance(Kernels k, Trial& t) {
  const auto terms = three_rows<u16>(t);
  const i16* const rgb[3] = {reinterpret_cast<i16*>(terms[0]), reinterpret_cast<i16*>(terms[1]),
                             reinterpret_cast<i16*>(terms[2])};
  const int white = white_of(any_bits(t));
  i16* out = t.array<i16>(t.count);
  t.run([&] { k.luminance(rgb, white, t.count, out); });
}

// Weights sum to one, or to less as at the edge of a bar, and may be negative as when sharpening.
inline Axis random_axis(Trial& t, int outputs, int usual_taps = 7, int usual_step_percent = 140) {
  const bool is_usual = t.pick({1, 0, 0});
  const int taps = is_usual ? usual_taps : t.pick({7, 1, 2, 3, 4, 5, 6, 8, 9, 13});
  const int step_percent =
      is_usual ? usual_step_percent : t.pick({140, 30, 67, 100, 225, 310, 450, 900});
  std::vector<int> starts, weights;
  for (int output = 0; output < outputs; ++output) {
    starts.push_back(output * step_percent / 100);
    int rest = t.pick({1 << kTapBits, 1 << kTapBits, t.between(1, 1 << kTapBits)});
    for (int tap = 1; tap < taps; ++tap) {
      weights.push_back(t.pick({1, 1, 1, 0}) * t.between(-12000 / taps, 12000 / taps));
      rest -= weights.back();
    }
    weights.push_back(rest);
  }
  return {starts.back() + taps, starts, weights};
}

inline Axis copying_axis(int size) {
  std::vector<int> starts(size);
  std::iota(starts.begin(), starts.end(), 0);
  return {size, starts, std::vector<int>(size, 1 << kTapBits)};
}

// Taps are laid out differently for each variant, so these kernels are reached through a Filter,
// which is aimed at the first row of some noise.
struct Filtered {
  Filtered(Kernels k, Trial& t, Axis down, Axis across, int channels, int white = kLightMax)
      : filter(k, down, across, t.pick({0, white / 3}), white),
        input({1, channels, down.inputs, across.inputs}, down.inputs,
              [&](int, i16* const* out) {
                for (int channel = 0; channel < channels; ++channel)
                  std::copy_n(light_row(t, across.inputs, white), across.inputs, out[channel]);
              }),
        resampler(filter, channels) {
    resampler.aim(0, input);
  }
  const Filter filter;
  LightRows input;
  Resampler resampler;
};

inline void resample(Kernels k, Trial& t, Axis down, Axis across, int channels) {
  Filtered own(k, t, down, across, channels, white_of(any_bits(t)));
  const auto out = three_rows<i16>(t);
  t.run([&] { own.resampler.write(out.data()); });
}

inline void resample_vertical(Kernels k, Trial& t) {
  const Axis down = random_axis(t, 1);
  resample(k, t, down, copying_axis(t.count), t.pick({1, 3}));
}

inline void resample_two_vertical(Kernels k, Trial& t) {
  const int pairs = t.pick({4, 1, 2, 3}), fewer_pairs = std::max(1, pairs - t.pick({1, 0}));
  const int white = white_of(any_bits(t)), offset = t.pick({0, kBlock});
  const i16* rows[2 * kMostSharedPairs];
  for (const i16*& row : rows) row = light_row(t, offset + t.count, white);
  const auto taps_of = [&](int own_pairs) {
    const auto* weights = reinterpret_cast<const u32*>(t.array<i16>(2 * own_pairs, -4000, 4000));
    return VerticalTaps{rows, weights, own_pairs, t.between(-(1 << 24), 1 << 24), white};
  };
  const VerticalTaps taps[2] = {taps_of(fewer_pairs), taps_of(pairs)};
  i16* const out[2] = {t.array<i16>(t.count), t.array<i16>(t.count)};
  t.run([&] { k.resample_two_vertical(taps, offset, t.count, out); });
}

inline void resample_horizontal(Kernels k, Trial& t) {
  const Axis across = random_axis(t, t.count);
  resample(k, t, copying_axis(1), across, t.pick({3, 1}));
}

inline void screen_errors(Kernels k, Trial& t) {
  const int channels = t.pick({3, 1});
  Filtered first(k, t, copying_axis(1), random_axis(t, t.count, 2, 71), channels);
  Filtered second(k, t, copying_axis(1), random_axis(t, t.count, 2, 71), channels);
  ErrorRows rows = {};
  first.resampler.filter_down(rows.subframes[0]);
  second.resampler.filter_down(rows.subframes[1]);
  std::copy_n(three_rows<i16>(t).data(), 3, rows.target);
  std::copy_n(three_rows<i16>(t).data(), 3, rows.out);
  t.run([&] { k.screen_errors(rows, channels, t.count); });
}

inline void descend(Kernels k, Trial& t) {
  const int channels = t.pick({3, 1}), white = white_of(any_bits(t)), has_momentum = t.pick({1, 0});
  const int whole = t.pick({1, 1, 2, 6}), fraction = t.pick({0, 0, 9830, 32767});
  const SolverStep sized = {whole, fraction, 32768 / (whole + (fraction > 0)) - 1, 0};
  const SolverStep pushed = {1, 0, 32767, t.pick({20000, 0, 32767})};
  DescentRows rows = {{}, {}, {}, has_momentum ? pushed : sized, white};
  Filtered errors(k, t, copying_axis(1), random_axis(t, t.count, 3), channels);
  errors.resampler.filter_down(rows.gradient);
  for (int channel = 0; channel < channels; ++channel) {
    rows.lookahead[channel] = light_row(t, t.count, white);
    if (has_momentum) rows.light[channel] = light_row(t, t.count, white);
  }
  t.run([&] { k.descend(rows, channels, t.count); });
}

inline void quantize(Kernels k, Trial& t) {
  const int bits = any_bits(t), phase = t.pick({0, 65535, t.between(0, 65535)});
  const i16* light = light_row(t, t.count, white_of(bits));
  const u16* thresholds = t.array<u16>(kDitherSide);
  const auto out = three_rows<u8>(t);
  u8* high = bits > 8 ? out[1] : nullptr;
  t.run([&] { k.quantize(light, thresholds, phase, bits, t.count, out[0], high); });
}

// A row of each of `bits` planes, with a gap between them that must stay as it is.
struct PlaneRows {
  PlaneRows(Trial& t, int plane_count)
      : bits(plane_count),
        stride(t.count / 8 + t.pick({0, 3, 64})),
        data(t.array<u8>(bits * stride)) {}
  const int bits, stride;
  u8* const data;
};

inline void predict(Kernels k, Trial& t) {
  const int bits = any_bits(t), count = t.count - t.pick({0, 1, 40, 63});
  const auto row = [&] { return LevelRow{t.array<u8>(1 + count) + 1, t.array<u8>(1 + count) + 1}; };
  const LevelRow own = row(), green = row(), out = row();
  u16* steps = t.array<u16>(count);
  t.run([&] { k.predict(own, green, bits, count, steps, out); });
}

inline void slice(Kernels k, Trial& t) {
  const PlaneRows planes(t, std::min(8, any_bits(t)));
  const u8* levels = t.array<u8>(t.count);
  t.run([&] { k.slice(levels, planes.bits, t.count, planes.data, planes.stride); });
}

inline void slice_codes(Kernels k, Trial& t) {
  const ByteTable table = make_byte_table(k, curve<u8>(t, 255));
  const PlaneRows planes(t, 8);
  const u8* codes = t.array<u8>(t.count);
  u64* sum = t.array<u64>(1, 0, 0);
  t.run([&] {
    *sum = k.slice_codes(table, codes, t.count, planes.data, planes.stride, Address(codes));
  });
}

inline void unslice(Kernels k, Trial& t) {
  const PlaneRows planes(t, t.pick({8, t.between(0, 8)}));
  u8* levels = t.array<u8>(t.count);
  t.run([&] { k.unslice(planes.data, planes.stride, planes.bits, t.count, levels); });
}

inline void sum_bytes(Kernels k, Trial& t) {
  const u8* levels = t.array<u8>(t.count);
  u64* sum = t.array<u64>(1, 0, 0);
  t.run([&] { *sum = k.sum_bytes(levels, t.count); });
}

inline void add_bytes(Kernels k, Trial& t) {
  const u8* levels = t.array<u8>(t.count);
  u16* partial = t.array<u16>(t.count, 0, 65535 - 255);
  t.run([&] { k.add_bytes(levels, t.count, partial, Address(levels)); });
}

inline void accumulate(Kernels k, Trial& t) {
  u16* partial = t.array<u16>(t.count);
  u64* sums = t.array<u64>(t.count, 0, 2147483647);
  const u32 weight = u32(t.pick({16666667, 1, -1}));
  const int shift = t.pick({0, 8});
  t.run([&] { k.accumulate(partial, weight, shift, t.count, sums); });
}

inline void mark_extremes(Kernels k, Trial& t) {
  const int row_count = t.pick({3, 1, 2, 4, 6});
  const u8* rows[6];
  u8 fulls[6];
  for (int row = 0; row < row_count; ++row) {
    fulls[row] = u8(t.pick({255, 1, 15}));
    rows[row] = t.array<u8>(t.count, 0, fulls[row]);
  }
  u8* out = t.array<u8>(t.count);
  t.run([&] { k.mark_extremes(rows, fulls, row_count, t.count, out); });
}

inline void tally_codes(Kernels k, Trial& t) {
  const ByteTable table = make_byte_table(k, curve<u8>(t, 255));
  const PlaneRows extremes(t, 2);
  const int lowest = t.pick({0, 0, 253}), highest = lowest ? 255 : t.pick({255, 30});
  TallyRow row = {{}, {}, {}, extremes.data, std::size_t(extremes.stride)};
  for (int color = 0; color < 3; ++color) {
    row.codes[color] = t.array<u8>(t.count, lowest, highest);
    row.partials[color] = t.array<u16>(t.count, 0, 65535 - 255);
  }
  t.run([&] { k.tally_codes(table, row, t.count); });
}

inline const std::map<std::string, void (*)(Kernels, Trial&)> kByKernel = {
    {"split_rgb8", split_rgb<u8, &RowKernels::split_rgb8>},
    {"split_rgb16", split_rgb<u16, &RowKernels::split_rgb16>},
    {"merge_rgb8", merge_rgb8},
    {"blend_chroma8", blend_chroma<u8, i16, &RowKernels::blend_chroma8>},
    {"blend_chroma16", blend_chroma<u16, i16, &RowKernels::blend_chroma16>},
    {"blend_chroma_pairs8", blend_chroma_pairs<u8, i16, &RowKernels::blend_chroma_pairs8>},
    {"blend_chroma_pairs16", blend_chroma_pairs<u16, i16, &RowKernels::blend_chroma_pairs16>},
    {"yuv_to_rgb8", yuv_to_rgb<u8, i16, &RowKernels::yuv_to_rgb8>},
    {"yuv_to_rgb16", yuv_to_rgb<u16, i16, &RowKernels::yuv_to_rgb16>},
    {"blend_wide_chroma", blend_chroma<u16, int, &RowKernels::blend_wide_chroma>},
    {"blend_wide_chroma_pairs", blend_chroma_pairs<u16, int, &RowKernels::blend_wide_chroma_pairs>},
    {"wide_yuv_to_rgb", yuv_to_rgb<u16, int, &RowKernels::wide_yuv_to_rgb>},
    {"widen", widen},
    {"tone_map", tone_map},
    {"over_black", over_black},
    {"apply_gains", apply_gains},
    {"apply_mild_gains", apply_mild_gains},
    {"look_up_bytes", look_up_bytes},
    {"look_up_words", look_up_words},
    {"look_up_deep", look_up_deep},
    {"look_up_deep_levels", look_up_deep_levels},
    {"luminance", luminance},
    {"resample_vertical", resample_vertical},
    {"resample_two_vertical", resample_two_vertical},
    {"resample_horizontal", resample_horizontal},
    {"reverse_bytes", reverse_bytes},
    {"blend", blend},
    {"mix_colors", mix_colors},
    {"warp", warp},
    {"diffuse_errors", diffuse_errors},
    {"screen_errors", screen_errors},
    {"descend", descend},
    {"quantize", quantize},
    {"predict", predict},
    {"slice", slice},
    {"slice_codes", slice_codes},
    {"unslice", unslice},
    {"sum_bytes", sum_bytes},
    {"add_bytes", add_bytes},
    {"accumulate", accumulate},
    {"mark_extremes", mark_extremes},
    {"tally_codes", tally_codes},
};

}  // namespace dmd::checks
