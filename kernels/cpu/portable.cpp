// The row kernels in plain C++, for any processor.
#include <cstring>

#include "plain_rows.h"

namespace dmd {
namespace {

int low_weight(u32 pair) { return i16(pair & 0xFFFF); }
int high_weight(u32 pair) { return i16(pair >> 16); }

template <class Sample>
void split_rgb(const Sample* packed, int count, Sample* const rgb[3]) {
  Sample *red = rgb[0], *green = rgb[1], *blue = rgb[2];
  for (int x = 0; x < count; ++x) {
    red[x] = packed[3 * x];
    green[x] = packed[3 * x + 1];
    blue[x] = packed[3 * x + 2];
  }
}

template <class Sample>
void yuv_to_rgb(const YuvRow<i16>& row, int count, void* const rgb[3]) {
  const int depth = row.format.depth;
  convert_yuv<Sample>(row, count, rgb, [matrix = row.matrix, depth](int y, int u, int v) {
    return narrow_yuv_to_rgb(matrix, sizeof(Sample) == 1 ? 8 : depth, y, u, v);
  });
}

void apply_mild_gains(const MildGainRow& gains, int weight, int count, u16* codes) {
  for (int x = 0; x < count; ++x) {
    const int upper = gains.wholes[x] * 65536 + u16(gains.fractions[x]) + kMildGainBias;
    codes[x] = u16(times_gain(codes[x], widening_factor(8), upper, upper + gains.rises[x], weight));
  }
}

void arrange_table(ByteTable&) {}

void look_up_bytes(const ByteTable& table, const u8* codes, int count, u8* out, Address) {
  for (int x = 0; x < count; ++x) out[x] = table.plain[codes[x]];
}

void look_up_words(const WordTable& table, const u8* codes, int count, i16* out, Address) {
  const u8 *low = table.low_high[0].plain, *high = table.low_high[1].plain;
  for (int x = 0; x < count; ++x) out[x] = i16(low[codes[x]] | high[codes[x]] << 8);
}

void look_up_deep(const i16* table, const u16* codes, SampleFormat format, int count, i16* out) {
  for (int x = 0; x < count; ++x) out[x] = table[code_of(codes[x], format)];
}

void look_up_deep_levels(const DeepLevels& table, const u16* codes, SampleFormat format, int count,
                         u8* out, Address) {
  look_up_each_level(table.plain, codes, format, count, out);
}

void luminance_row(const i16* const rgb[3], int white, int count, i16* out) {
  for (int x = 0; x < count; ++x)
    out[x] = i16(luminance(u16(rgb[0][x]), u16(rgb[1][x]), u16(rgb[2][x]), white) - kLightMiddle);
}

i16 finish_centered(int biased_sum, int ceiling) {
  return i16(clamp(biased_sum >> kTapBits, -kLightMiddle, ceiling - kLightMiddle));
}

void resample_vertical(const VerticalTaps& taps, std::ptrdiff_t offset, int count, i16* out) {
  for (int start = 0; start < count; start += kBlock, offset += kBlock) {
    int sums[kBlock];
    for (int& sum : sums) sum = taps.bias;
    for (int pair = 0; pair < taps.pairs; ++pair) {
      const i16 *first = taps.rows[2 * pair] + offset, *second = taps.rows[2 * pair + 1] + offset;
      const int low = low_weight(taps.weights[pair]), high = high_weight(taps.weights[pair]);
      for (int x = 0; x < kBlock; ++x) sums[x] += first[x] * low + second[x] * high;
    }
    for (int x = 0; x < kBlock; ++x) out[start + x] = finish_centered(sums[x], taps.ceiling);
  }
}

void resample_two_vertical(const VerticalTaps taps[2], std::ptrdiff_t offset, int count,
                           i16* const out[2]) {
  for (int own = 0; own < 2; ++own) resample_vertical(taps[own], offset, count, out[own]);
}

// One run of outputs, which is a block here. Channels that go together read each weight once.
template <int kChannels>
void filter_channels(const HorizontalTaps taps, const i16* const* in, int start, i16* const* out) {
  constexpr int kHalf = kBlock / 2;
  const int* run = taps.runs + start / kBlock * 4;
  const u32 *biases = taps.tables + run[0], *starts = taps.tables + run[1];
  for (int x = 0; x < kBlock; ++x) {
    const u32* weights = starts + kBlock + x / kHalf * kHalf * taps.pairs + x % kHalf;
    int sums[kChannels];
    for (int& sum : sums) sum = int(biases[x]);
    for (int pair = 0; pair < taps.pairs; ++pair, weights += kHalf)
      for (int channel = 0; channel < kChannels; ++channel) {
        const i16* light = in[channel] + starts[x] + 2 * pair;
        sums[channel] += light[0] * low_weight(*weights) + light[1] * high_weight(*weights);
      }
    for (int channel = 0; channel < kChannels; ++channel)
      out[channel][x] = finish_centered(sums[channel], taps.ceiling);
  }
}

void filter_across(const HorizontalRows& rows, int channel, int start, i16* out) {
  filter_channels<1>(*rows.taps, rows.in + channel, start, &out);
}

void resample_horizontal(const HorizontalRows& rows, int channels, int count, i16* const* out) {
  for (int start = 0; start < count; start += kBlock) {
    i16* blocks[3] = {};
    for (int channel = 0; channel < channels; ++channel) blocks[channel] = out[channel] + start;
    (channels == 3 ? filter_channels<3> : filter_channels<1>)(*rows.taps, rows.in, start, blocks);
  }
}

void screen_errors(const ErrorRows& rows, int channels, int count) {
  for (int start = 0; start < count; start += kBlock)
    for (int channel = 0; channel < channels; ++channel) {
      i16 shown[2][kBlock], *out = rows.out[channel] + start;
      for (int subframe = 0; subframe < 2; ++subframe)
        filter_across(rows.subframes[subframe], channel, start, shown[subframe]);
      const i16* target = rows.target[channel] + start;
      for (int x = 0; x < kBlock; ++x)
        out[x] = i16(screen_error(target[x], shown[0][x], shown[1][x]));
    }
}

void descend_row(const DescentRows& rows, int channels, int count) {
  const SolverStep step = rows.step;
  for (int start = 0, white = rows.white; start < count; start += kBlock)
    for (int channel = 0; channel < channels; ++channel) {
      i16 gradient[kBlock], *lookahead = rows.lookahead[channel] + start;
      i16* light = rows.light[0] ? rows.light[channel] + start : lookahead;
      filter_across(rows.gradient, channel, start, gradient);
      for (int x = 0; x < kBlock; ++x) {
        const Descent before = {light[x] + kLightMiddle, lookahead[x] + kLightMiddle};
        const Descent after = descend(before, gradient[x], step, white);
        light[x] = i16(after.light - kLightMiddle);
        lookahead[x] = i16(after.lookahead - kLightMiddle);
      }
    }
}

void quantize_row(const i16* light, const u16 thresholds[kDitherSide], int phase, int bits,
                  int count, u8* low, u8* high) {
  for (int start = 0; start < count; start += kBlock) {
    u16 levels[kBlock];
    for (int x = 0; x < kBlock; ++x)
      levels[x] = u16(quantize(light[start + x] + kLightMiddle, thresholds[x], phase, bits));
    for (int x = 0; x < kBlock; ++x) low[start + x] = u8(levels[x]);
    if (high)
      for (int x = 0; x < kBlock; ++x) high[start + x] = u8(levels[x] >> 8);
  }
}

void slice(const u8* levels, int bits, int count, u8* planes, std::size_t plane_bytes) {
  for (int byte = 0; byte < count / 8; ++byte) {
    u64 mirrors = 0;
    for (int x = 0; x < 8; ++x) mirrors |= u64(levels[8 * byte + x]) << (56 - 8 * x);
    const u64 by_bit = transpose_bits(mirrors);
    for (int bit = 0; bit < bits; ++bit) planes[bit * plane_bytes + byte] = u8(by_bit >> 8 * bit);
  }
}

void unslice(const u8* planes, std::size_t plane_bytes, int bits, int count, u8* levels) {
  for (int byte = 0; byte < count / 8; ++byte) {
    u64 by_bit = 0;
    for (int bit = 0; bit < bits; ++bit) by_bit |= u64(planes[bit * plane_bytes + byte]) << 8 * bit;
    const u64 mirrors = transpose_bits(by_bit);
    for (int x = 0; x < 8; ++x) levels[8 * byte + x] = u8(mirrors >> (56 - 8 * x));
  }
}

u64 sum_bytes(const u8* levels, int count) {
  u32 sum = 0;
  for (int x = 0; x < count; ++x) sum += levels[x];
  return sum;
}

u64 slice_codes(const ByteTable& table, const u8* codes, int count, u8* planes,
                std::size_t plane_bytes, Address) {
  u64 sum = 0;
  for (int byte = 0; byte < count / 8; ++byte) {
    u64 mirrors = 0;
    for (int x = 0; x < 8; ++x) {
      const u8 level = table.plain[codes[8 * byte + x]];
      mirrors = mirrors << 8 | level;
      sum += level;
    }
    const u64 by_bit = transpose_bits(mirrors);
    for (int bit = 0; bit < 8; ++bit) planes[bit * plane_bytes + byte] = u8(by_bit >> 8 * bit);
  }
  return sum;
}

void merge_rgb8(const u8* const rgb[3], int count, u8* packed) {
  for (int color = 0; color < 3; ++color)
    for (int x = 0; x < count; ++x) packed[3 * x + color] = rgb[color][x];
}

void add_bytes(const u8* levels, int count, u16* partial, Address) {
  for (int x = 0; x < count; ++x) partial[x] = u16(partial[x] + levels[x]);
}

void accumulate(u16* partial, u32 weight, int shift, int count, u64* sums) {
  for (int x = 0; x < count; ++x) {
    sums[x] += u64(partial[x]) * weight << shift;
    partial[x] = 0;
  }
}

void mark_extremes(const u8* const* rows, const u8* fulls, int row_count, int count, u8* out) {
  std::memset(out, 3, std::size_t(count));
  for (int row = 0; row < row_count; ++row) {
    const u8 *levels = rows[row], full = fulls[row];
    for (int x = 0; x < count; ++x) out[x] &= u8((levels[x] == 0) | (levels[x] == full) << 1);
  }
}

void tally_codes(const ByteTable& table, const TallyRow& row, int count) {
  for (int x = 0; x < count; x += kBlock) {
    u8 levels[3][kBlock], marks[kBlock];
    for (int color = 0; color < 3; ++color) {
      look_up_bytes(table, row.codes[color] + x, kBlock, levels[color], 0);
      add_bytes(levels[color], kBlock, row.partials[color] + x, 0);
    }
    const u8 *const rows[3] = {levels[0], levels[1], levels[2]}, fulls[3] = {255, 255, 255};
    mark_extremes(rows, fulls, 3, kBlock, marks);
    slice(marks, 2, kBlock, row.extremes + x / 8, row.plane_bytes);
  }
}

void warp_row(const WarpRow& row, const LightRing& in, int count, i16* const* out) {
  for (int x = 0; x < count; x += 8) warp_octet(row, in, x, out);
}

}  // namespace

RowKernels portable_rows() {
  RowKernels rows{};
  rows.name = "portable";
  // No window fits, so taps always have Reach::kAnywhere.
  rows.shuffle = {kBlock / 2, kBlock / 2, 0, 1, 0};
  rows.split_rgb8 = split_rgb<u8>;
  rows.split_rgb16 = split_rgb<u16>;
  rows.blend_chroma8 = blend_chroma<u8, i16>;
  rows.blend_chroma16 = blend_chroma<u16, i16>;
  rows.blend_chroma_pairs8 = blend_chroma_pairs<u8, i16>;
  rows.blend_chroma_pairs16 = blend_chroma_pairs<u16, i16>;
  rows.yuv_to_rgb8 = yuv_to_rgb<u8>;
  rows.yuv_to_rgb16 = yuv_to_rgb<u16>;
  rows.apply_mild_gains = apply_mild_gains;
  rows.arrange_table = arrange_table;
  rows.look_up_bytes = look_up_bytes;
  rows.look_up_words = look_up_words;
  rows.look_up_deep = look_up_deep;
  rows.look_up_deep_levels = look_up_deep_levels;
  rows.luminance = luminance_row;
  rows.resample_vertical = resample_vertical;
  rows.resample_two_vertical = resample_two_vertical;
  rows.resample_horizontal = resample_horizontal;
  rows.warp = warp_row;
  rows.screen_errors = screen_errors;
  rows.descend = descend_row;
  rows.quantize = quantize_row;
  rows.slice = slice;
  rows.slice_codes = slice_codes;
  rows.merge_rgb8 = merge_rgb8;
  rows.unslice = unslice;
  rows.sum_bytes = sum_bytes;
  rows.add_bytes = add_bytes;
  rows.accumulate = accumulate;
  rows.mark_extremes = mark_extremes;
  rows.tally_codes = tally_codes;
  install_plain_rows(rows);
  return rows;
}

}  // namespace dmd
