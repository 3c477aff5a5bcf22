// Row kernels in 32-bit arithmetic, as plain loops that compilers vectorize. Each file that
// includes this gets a copy for its own instruction set, so the rules of vector_rows.h apply.
//
// Loops work on local blocks, which nothing can alias. Table lookups have loops of their own, so
// that the arithmetic between them is vectorized whether or not they are.
#pragma once

#include <string.h>

#include "rows.h"

namespace dmd {
namespace {

inline int code_of(u8 sample, SampleFormat) { return sample; }
inline int code_of(u16 sample, SampleFormat format) {
  return (sample >> format.shift) & ((1 << format.depth) - 1);
}

template <class Sample>
int blended(const ChromaRows& rows, int x) {
  const int first = code_of(static_cast<const Sample*>(rows.first)[x], rows.format);
  const int second = code_of(static_cast<const Sample*>(rows.second)[x], rows.format);
  return 4 * first + (second - first) * rows.second_quarters - (2 << rows.format.depth);
}

template <class Sample, class Chroma>
void blend_chroma(const ChromaRows& shared_rows, int count, Chroma* out) {
  const ChromaRows rows = shared_rows;  // A copy, which the stores below cannot alias.
  for (int x = 0; x < count; ++x) out[x] = Chroma(blended<Sample>(rows, x));
}

template <class Sample, class Chroma>
void blend_chroma_pairs(const ChromaRows& shared_rows, int count, Chroma* even, Chroma* odd) {
  const ChromaRows rows = shared_rows;
  for (int x = 0; x < count; ++x) {
    even[x] = Chroma(blended<Sample>(rows, 2 * x));
    odd[x] = Chroma(blended<Sample>(rows, 2 * x + 1));
  }
}

// One block's chroma for every pixel, in sixteenths of a code.
template <class Chroma>
inline void interpolate_chroma(const ChromaColumns<Chroma>& columns, int start,
                               Chroma out[kBlock]) {
  const Chroma *even = columns.left[0] + start / 2, *odd = columns.left[1] + start / 2;
  const Chroma even_quarters = Chroma(columns.right_quarters[0]);
  const Chroma odd_quarters = Chroma(columns.right_quarters[1]);
  for (int pair = 0; pair < kBlock / 2; ++pair) {
    out[2 * pair] = Chroma(4 * even[pair] + (even[pair + 1] - even[pair]) * even_quarters);
    out[2 * pair + 1] = Chroma(4 * odd[pair] + (odd[pair + 1] - odd[pair]) * odd_quarters);
  }
}

template <class Sample, class Chroma, class Convert>
void convert_yuv(const YuvRow<Chroma> row, int count, void* const rgb[3], Convert convert) {
  const auto* luma = static_cast<const Sample*>(row.luma);
  for (int start = 0; start < count; start += kBlock, luma += kBlock) {
    Chroma u[kBlock], v[kBlock];
    interpolate_chroma(row.u, start, u);
    interpolate_chroma(row.v, start, v);
    Sample block[3][kBlock];
    for (int x = 0; x < kBlock; ++x) {
      const Rgb pixel = convert(code_of(luma[x], row.format), u[x], v[x]);
      block[0][x] = Sample(pixel.r);
      block[1][x] = Sample(pixel.g);
      block[2][x] = Sample(pixel.b);
    }
    for (int color = 0; color < 3; ++color)
      memcpy(static_cast<Sample*>(rgb[color]) + start, block[color], sizeof block[color]);
  }
}

// A 64-bit number as high x 2^11 + low. With 16-bit YUV, sums of products of either part fit in 32
// bits, so this gives the very same codes as wide_yuv_to_rgb().
struct Split {
  int high, low;

  static Split of(i64 value) {
    const i64 rounded = (value + 1024) >> 11;
    return {int(rounded), int(value - rounded * 2048)};
  }
  Split plus(Split gain, int value) const {
    return {high + gain.high * value, low + gain.low * value};
  }
  int code(int largest) const {
    return clamp((high + (low >> 11)) >> (kWideYuvBits - 11), 0, largest);
  }
};

inline void wide_yuv_row(const YuvRow<int>& row, int count, void* const rgb[3]) {
  const YuvMatrix& matrix = row.matrix;
  const Split gain = Split::of(matrix.luma_gain), offset = Split::of(matrix.luma_offset);
  const Split red_v = Split::of(matrix.red_v), blue_u = Split::of(matrix.blue_u);
  const Split green_u = Split::of(matrix.green_u), green_v = Split::of(matrix.green_v);
  const int largest = (1 << row.format.depth) - 1;
  convert_yuv<u16>(row, count, rgb, [=](int y, int u, int v) {
    const Split luma = offset.plus(gain, y);
    return Rgb{luma.plus(red_v, v).code(largest),
               luma.plus(green_u, u).plus(green_v, v).code(largest),
               luma.plus(blue_u, u).code(largest)};
  });
}

struct LightBlock {
  int colors[3][kBlock];

  Rgb at(int x) const { return {colors[0][x], colors[1][x], colors[2][x]}; }
  void set(int x, Rgb light) {
    colors[0][x] = light.r, colors[1][x] = light.g, colors[2][x] = light.b;
  }
};

// Volatile keeps compilers from passing each index and entry through a vector register, which is
// slower.
template <class Entry, class Index>
void look_up_block(const Entry* table, const volatile Index* indices, volatile Entry* out) {
  for (int x = 0; x < kBlock; x += 8)
    for (int part = 0; part < 8; ++part) out[x + part] = table[indices[x + part]];
}

inline void look_up_each_level(const u8* levels, const u16* codes, SampleFormat format, int count,
                               u8* out) {
  for (int start = 0; start < count; start += kBlock) {
    u16 indices[kBlock];
    for (int x = 0; x < kBlock; ++x) indices[x] = u16(code_of(codes[start + x], format));
    look_up_block(levels, indices, out + start);
  }
}

inline void tone_map_row(const ToneMap& shared_map, int count, u16* const rgb[3]) {
  const ToneMap map = shared_map;
  for (int start = 0; start < count; start += kBlock) {
    LightBlock light;
    int indices[kBlock], factors[kBlock], any_roll_off = 0;
    for (int color = 0; color < 3; ++color)
      look_up_block(map.light, rgb[color] + start, light.colors[color]);
    if (map.hlg_gains) {
      for (int x = 0; x < kBlock; ++x) indices[x] = luminance_index(map, light.at(x));
      look_up_block(map.hlg_gains, indices, factors);
      for (int x = 0; x < kBlock; ++x) light.set(x, scaled_q16(light.at(x), factors[x]));
    }
    for (int x = 0; x < kBlock; ++x) {
      light.set(x, in_bt709(map, light.at(x)));
      indices[x] = roll_off_index(light.at(x));
      any_roll_off |= indices[x];
    }
    if (any_roll_off) {  // The first factor is 1.
      look_up_block(map.roll_offs, indices, factors);
      for (int x = 0; x < kBlock; ++x) light.set(x, scaled_q16(light.at(x), factors[x]));
    }
    for (int color = 0; color < 3; ++color) {
      u16* out = rgb[color] + start;
      for (int x = 0; x < kBlock; ++x) out[x] = u16(light_index(light.colors[color][x]));
    }
  }
}

inline void over_black_row(const u64* scales, const u16* alpha, int channels, int count,
                           u16* const* codes) {
  for (int start = 0; start < count; start += kBlock) {
    u64 own_scales[kBlock];
    u32 highs[kBlock], lows[kBlock];
    look_up_block(scales, alpha + start, own_scales);
    for (int x = 0; x < kBlock; ++x)
      highs[x] = u32(own_scales[x] >> 32), lows[x] = u32(own_scales[x]);
    for (int channel = 0; channel < channels; ++channel) {
      u16* own = codes[channel] + start;
      for (int x = 0; x < kBlock; ++x) own[x] = u16(times_alpha(own[x], highs[x], lows[x]));
    }
  }
}

inline void apply_gains_row(const int* upper, const int* lower, int weight, int depth, int count,
                            u16* codes) {
  const u32 widening = widening_factor(depth);
  for (int x = 0; x < count; ++x)
    codes[x] = u16(times_gain(codes[x], widening, upper[x], lower[x], weight));
}

inline void widen_row(const void* samples, SampleFormat format, int count, u16* codes) {
  const auto widen = [&](const auto* own) {
    for (int x = 0; x < count; ++x) codes[x] = u16(code_of(own[x], format));
  };
  format.depth == 8 ? widen(static_cast<const u8*>(samples))
                    : widen(static_cast<const u16*>(samples));
}

inline void reverse_bytes_row(const u8* bytes, int count, u8* out) {
  for (int x = 0; x < count; ++x) out[x] = bytes[count - 1 - x];
}

inline void blend_row(const BlendRow& shared_row, const i16* const* in, int count,
                      i16* const* out) {
  const BlendRow row = shared_row;
  for (int start = 0; start < count; start += kBlock) {
    const std::size_t number = row.tile_numbers[start / kBlock];
    const u16* keep = row.tiles + number * (1 + row.channels) * kBlock;
    for (int channel = 0; channel < row.channels; ++channel) {
      const u16* add = keep + (1 + channel) * kBlock;
      i16 block[kBlock];
      memcpy(block, in[channel] + start, sizeof block);
      if (number)
        for (int x = 0; x < kBlock; ++x)
          block[x] =
              i16(blend_light(block[x] + kLightMiddle, keep[x], add[x], row.white) - kLightMiddle);
      memcpy(out[channel] + start, block, sizeof block);
    }
  }
}

inline void mix_colors_row(const ColorMatrix& shared_matrix, const i16* const in[3], int count,
                           i16* const out[3]) {
  const ColorMatrix matrix = shared_matrix;
  for (int start = 0; start < count; start += kBlock) {
    const i16 *red = in[0] + start, *green = in[1] + start, *blue = in[2] + start;
    i16 block[3][kBlock];
    for (int x = 0; x < kBlock; ++x) {
      const Rgb light = {red[x], green[x], blue[x]};  // Only their differences count.
      block[0][x] = i16(mix_color(matrix, 0, light.r + kLightMiddle, light) - kLightMiddle);
      block[1][x] = i16(mix_color(matrix, 1, light.g + kLightMiddle, light) - kLightMiddle);
      block[2][x] = i16(mix_color(matrix, 2, light.b + kLightMiddle, light) - kLightMiddle);
    }
    for (int color = 0; color < 3; ++color)
      memcpy(out[color] + start, block[color], sizeof block[color]);
  }
}

inline const i16* ring_row(const LightRing& ring, int y, int channel, int channels) {
  return ring.light + ((y & ring.slot_mask) * channels + channel) * ring.stride;
}

inline void warp_octet(const WarpRow& row, const LightRing& in, int first, i16* const* out) {
  const WarpOctet octet = row.octets[first / 8];
  if (octet.width == 0) {
    for (int channel = 0; channel < row.channels; ++channel)
      for (int x = 0; x < 8; ++x) out[channel][first + x] = -kLightMiddle;
    return;
  }
  for (int x = 0; x < 8; ++x) {
    const BoxSide across =
        box_side(octet.left + x * octet.step_x, octet.width, row.columns, row.position_mask);
    const BoxSide down =
        box_side(octet.top + x * octet.step_y, octet.height, row.rows, row.position_mask);
    for (int channel = 0; channel < row.channels; ++channel)
      out[channel][first + x] = i16(
          box_mean(across, down, [&](int y) { return ring_row(in, y, channel, row.channels); }));
  }
}

// Only the hand-over to the right is serial, so it has a loop of its own.
inline void diffuse_errors_row(const i16* light, int fraction_bits, int count, int* errors,
                               i16* out) {
  for (int start = 0, left_error = 0; start < count; start += kBlock) {
    const int own_count = smaller(kBlock, count - start);
    int wanted[kBlock], *own = errors + start;
    for (int x = 0; x < own_count; ++x)
      wanted[x] = light[start + x] + error_to_below(own[x]) + error_to_below_left(own[x + 1]);
    for (int x = 0; x < own_count; ++x) {
      // kLightMiddle is a whole number of levels, so centered light rounds the same way.
      const Rounded rounded = round_to_level(wanted[x] + error_to_right(left_error), fraction_bits);
      own[x] = left_error = rounded.error;
      out[start + x] = i16(rounded.light);
    }
  }
}

// Level is u8 up to 8 bits, else u16. Only the low `bits` of a number are ever sliced, so
// arithmetic may overflow into the others.
template <class Level>
Level level_at(LevelRow row, int x) {
  return Level(sizeof(Level) == 1 ? row.low[x] : row.low[x] | row.high[x] << 8);
}

template <class Level>
void set_level(LevelRow row, int x, Level level) {
  row.low[x] = u8(level);
  if (sizeof(Level) == 2) row.high[x] = u8(level >> 8);
}

template <class Level>
void predict_levels(LevelRow own, LevelRow green, int bits, int count, Level* __restrict steps,
                    u8* __restrict low, u8* __restrict high) {
  const Level sign = Level(1 << (bits - 1));
  const auto difference = [&](int x) {
    return Level(level_at<Level>(own, x) - level_at<Level>(green, x));
  };
  for (int x = 0; x < count; ++x) {
    const Level step = Level(difference(x) - difference(x - 1)), residual = Level(step - steps[x]);
    steps[x] = step;
    set_level({low, high}, x, Level((residual + residual) ^ (Level(residual & sign) ? -1 : 0)));
  }
}

inline void predict_row(LevelRow own, LevelRow green, int bits, int count, void* steps,
                        LevelRow out) {
  if (bits > 8)
    predict_levels(own, green, bits, count, static_cast<u16*>(steps), out.low, out.high);
  else
    predict_levels(own, green, bits, count, static_cast<u8*>(steps), out.low, out.high);
}

inline void install_plain_rows(RowKernels& rows) {
  rows.predict = predict_row;
  rows.blend_wide_chroma = blend_chroma<u16, int>;
  rows.blend_wide_chroma_pairs = blend_chroma_pairs<u16, int>;
  rows.wide_yuv_to_rgb = wide_yuv_row;
  rows.widen = widen_row;
  rows.tone_map = tone_map_row;
  rows.over_black = over_black_row;
  rows.apply_gains = apply_gains_row;
  rows.reverse_bytes = reverse_bytes_row;
  rows.blend = blend_row;
  rows.mix_colors = mix_colors_row;
  rows.diffuse_errors = diffuse_errors_row;
}

}  // namespace
}  // namespace dmd
