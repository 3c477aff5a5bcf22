// The row kernels, written once over a thin vector layer `V` (avx2.cpp, avx512.h, neon.cpp).
//
// Use nothing from the standard library here: its inline functions are merged across files, and
// a copy built for AVX-512 could end up serving a processor without it.
#pragma once

#include "vector_planes.h"
#include "vector_resample.h"

namespace dmd {

template <class V>
struct VectorRows {
  using Vec = typename V::Vec;
  static constexpr int kBytes = sizeof(Vec), kWords = kBytes / 2;

  static void split_rgb8(const u8* packed, int count, u8* const rgb[3]) {
    u8 *red = rgb[0], *green = rgb[1], *blue = rgb[2];
    for (int x = 0; x < count; x += kBytes) {
      Vec r, g, b;
      V::load_triples(packed + 3 * x, r, g, b);
      V::store(red + x, r);
      V::store(green + x, g);
      V::store(blue + x, b);
    }
  }

  static void merge_rgb8(const u8* const rgb[3], int count, u8* packed) {
    const u8 *red = rgb[0], *green = rgb[1], *blue = rgb[2];
    for (int x = 0; x < count; x += kBytes)
      V::store_triples(packed + 3 * x, V::load(red + x), V::load(green + x), V::load(blue + x));
  }

  template <class Sample>
  static Vec codes_of(Vec samples, SampleFormat format) {
    if (sizeof(Sample) == 1) return samples;
    return V::bit_and(V::shift_right(samples, format.shift), V::splat((1 << format.depth) - 1));
  }

  template <class Sample>
  static Vec blended(const ChromaRows& rows, Vec first, Vec second) {
    first = V::multiply(codes_of<Sample>(first, rows.format), V::splat(4 - rows.second_quarters));
    second = V::multiply(codes_of<Sample>(second, rows.format), V::splat(rows.second_quarters));
    return V::add(V::add(first, second), V::splat(-(2 << rows.format.depth)));
  }

  template <class Sample>
  static void blend_chroma(const ChromaRows& shared_rows, int count, i16* out) {
    const ChromaRows rows = shared_rows;  // A copy, which the stores below cannot alias.
    const auto* first = static_cast<const Sample*>(rows.first);
    const auto* second = static_cast<const Sample*>(rows.second);
    for (std::ptrdiff_t start = 0; start < count; start += kBlock)  // So that it is unrolled.
      for (std::ptrdiff_t part = 0, x = start; part < kBlock; part += kWords, x += kWords)
        V::store(out + x,
                 blended<Sample>(rows, V::load_words(first + x), V::load_words(second + x)));
  }

  template <class Sample>
  static void blend_chroma_pairs(const ChromaRows& shared_rows, int count, i16* even, i16* odd) {
    const ChromaRows rows = shared_rows;
    for (int x = 0; x < count; x += kWords) {
      Vec first[2], second[2];
      V::load_pairs(static_cast<const Sample*>(rows.first) + 2 * x, first[0], first[1]);
      V::load_pairs(static_cast<const Sample*>(rows.second) + 2 * x, second[0], second[1]);
      V::store(even + x, blended<Sample>(rows, first[0], second[0]));
      V::store(odd + x, blended<Sample>(rows, first[1], second[1]));
    }
  }

  // In most video, even pixels lie on a chroma sample and odd ones midway between two.
  static bool is_left_sited(const ChromaColumns<i16>& columns) {
    return columns.left[0] == columns.left[1] && columns.right_quarters[0] == 0 &&
           columns.right_quarters[1] == 2;
  }

  template <bool kLeftSited>
  static Vec chroma_at(const ChromaColumns<i16>& columns, int parity, std::ptrdiff_t pair,
                       int depth) {
    const i16* left = columns.left[kLeftSited ? 0 : parity] + pair;
    if constexpr (kLeftSited) {
      return parity ? V::shift_left(V::add(V::load(left), V::load(left + 1)), 13 - depth)
                    : V::shift_left(V::load(left), 14 - depth);
    } else {
      const int quarters = columns.right_quarters[parity], scale = 1 << (12 - depth);
      return V::add(V::multiply(V::load(left), V::splat((4 - quarters) * scale)),
                    V::multiply(V::load(left + 1), V::splat(quarters * scale)));
    }
  }

  // The even and the odd pixels' codes, at the top of their words.
  static void load_luma(const u8* from, SampleFormat, Vec (&y)[2]) {
    y[0] = V::shift_left(V::load(from), 8);
    y[1] = V::bit_and(V::load(from), V::splat(0xFF00));
  }
  static void load_luma(const u16* from, SampleFormat format, Vec (&y)[2]) {
    V::load_pairs(from, y[0], y[1]);
    for (Vec& own : y) own = V::shift_left(codes_of<u16>(own, format), 16 - format.depth);
  }

  // Even and odd pixels are converted separately, so that each lines up with its chroma without a
  // shuffle.
  template <class Sample, bool kLeftSited>
  static void sited_yuv_to_rgb(const YuvRow<i16>& shared_row, int count, void* const rgb[3]) {
    const YuvRow<i16> row = shared_row;
    const int depth = sizeof(Sample) == 1 ? 8 : row.format.depth;
    Sample* const out[3] = {static_cast<Sample*>(rgb[0]), static_cast<Sample*>(rgb[1]),
                            static_cast<Sample*>(rgb[2])};
    for (std::ptrdiff_t pair = 0; pair < count / 2; pair += kWords) {
      Vec y[2], r[2], g[2], b[2];
      load_luma(static_cast<const Sample*>(row.luma) + 2 * pair, row.format, y);
      const auto convert = [&](int parity) {
        const Vec luma = V::add(V::multiply_high(y[parity], V::splat(int(row.matrix.luma_gain))),
                                V::splat(int(row.matrix.luma_offset)));
        const auto term = [](Vec chroma, i64 gain) {
          return V::multiply_q15(chroma, V::splat(int(gain)));
        };
        const auto finish = [&](Vec chroma) {
          const Vec code = V::shift_right_signed(V::add_saturating(luma, chroma), 14 - depth);
          if (sizeof(Sample) == 1) return code;  // Narrowing to bytes clamps.
          return V::minimum(V::maximum(code, V::splat(0)), V::splat((1 << depth) - 1));
        };
        const Vec u = chroma_at<kLeftSited>(row.u, parity, pair, depth);
        const Vec v = chroma_at<kLeftSited>(row.v, parity, pair, depth);
        r[parity] = finish(term(v, row.matrix.red_v));
        g[parity] = finish(V::add(term(u, row.matrix.green_u), term(v, row.matrix.green_v)));
        b[parity] = finish(term(u, row.matrix.blue_u));
      };
      convert(0);
      convert(1);
      V::store_pairs(out[0] + 2 * pair, r[0], r[1]);
      V::store_pairs(out[1] + 2 * pair, g[0], g[1]);
      V::store_pairs(out[2] + 2 * pair, b[0], b[1]);
    }
  }

  template <class Sample>
  static void yuv_to_rgb(const YuvRow<i16>& row, int count, void* const rgb[3]) {
    const bool left_sited = is_left_sited(row.u) && is_left_sited(row.v);
    (left_sited ? sited_yuv_to_rgb<Sample, true> : sited_yuv_to_rgb<Sample, false>)(row, count,
                                                                                    rgb);
  }

  static void apply_mild_gains(const MildGainRow& shared_gains, int weight, int count, u16* codes) {
    const MildGainRow gains = shared_gains;
    for (std::ptrdiff_t x = 0; x < count; x += kWords) {
      // The multiplication takes a fall for a rise of 65536 more. `step` is 32768 too high, and the
      // average adds 1 to find the carry: those two make the bias.
      const Vec rise = V::load(gains.rises + x), base = V::load(gains.fractions + x);
      const Vec excess = V::bit_and(V::shift_right_signed(rise, 15), V::splat(-weight));
      const Vec step = flip_top_bit<V>(V::add(V::multiply_high(rise, V::splat(weight)), excess));
      const Vec carry = V::shift_right(V::average_unsigned(base, step), 15);
      const Vec whole = V::add(V::load(gains.wholes + x), carry);
      const Vec fraction = V::add(V::add(base, step), V::splat(1));

      const Vec code = V::load(codes + x), widening = V::splat(257),
                wide = V::multiply(code, widening);
      const Vec of_whole =
          V::multiply(V::minimum(V::multiply(code, whole), V::splat(255)), widening);
      const Vec of_fraction =
          V::add(V::multiply_high(wide, fraction), V::shift_right(V::multiply(wide, fraction), 15));
      V::store(codes + x, V::add_saturating_unsigned(of_whole, of_fraction));
    }
  }

  template <class Lookup>
  static void look_up_bytes_with(const ByteTable& table, const u8* codes, int count, u8* out,
                                 Address upcoming) {
    const Lookup look_up(table);
    for (std::ptrdiff_t x = 0; x < count; x += kBlock) {
      prefetch(upcoming + x);
      for (int part = 0; part < kBlock; part += kBytes)
        V::store(out + x + part, look_up(V::load(codes + x + part)));
    }
  }

  static void look_up_bytes(const ByteTable& table, const u8* codes, int count, u8* out,
                            Address upcoming) {
    if constexpr (V::kUsesFits)
      if (table.fit.exact)
        return look_up_bytes_with<typename V::FittedByteLookup>(table, codes, count, out, upcoming);
    look_up_bytes_with<typename V::ByteLookup>(table, codes, count, out, upcoming);
  }

  template <class Lookup>
  static void look_up_words_with(const WordTable& table, const u8* codes, int count, i16* out,
                                 Address upcoming) {
    const Lookup look_up(table);
    for (std::ptrdiff_t x = 0; x < count; x += kBlock) {
      prefetch(upcoming + x);
      for (int part = 0; part < kBlock; part += kBytes) look_up(codes + x + part, out + x + part);
    }
  }

  static void look_up_words(const WordTable& table, const u8* codes, int count, i16* out,
                            Address upcoming) {
    if constexpr (V::kUsesFits)
      if (table.fit.exact)
        return look_up_words_with<typename V::FittedWordLookup>(table, codes, count, out, upcoming);
    look_up_words_with<typename V::WordLookup>(table, codes, count, out, upcoming);
  }

  static void look_up_deep(const i16* table, const u16* codes, SampleFormat format, int count,
                           i16* out) {
    if (format.depth < 16) {
      for (int x = 0; x < count; x += kWords)
        V::store(out + x, codes_of<u16>(V::load(codes + x), format));
      codes = reinterpret_cast<const u16*>(out);
    }
    for (int x = 0; x < count; x += kWords) V::store(out + x, V::gather_words(table, codes + x));
  }

  static void luminance(const i16* const rgb[3], int white, int count, i16* out) {
    for (int x = 0; x < count; x += kWords) {
      const Vec sum = V::add_saturating_unsigned(
          V::add_saturating_unsigned(V::load(rgb[0] + x), V::load(rgb[1] + x)),
          V::load(rgb[2] + x));
      V::store(out + x, V::minimum(flip_top_bit<V>(sum), V::splat(white - kLightMiddle)));
    }
  }

  static void quantize(const i16* light, const u16 thresholds[kDitherSide], int phase, int bits,
                       int count, u8* low, u8* high) {
    Vec offsets[kBlock / kWords];
    for (int part = 0; part < kBlock / kWords; ++part) {
      const Vec threshold = V::add(V::load(thresholds + part * kWords), V::splat(phase));
      offsets[part] = flip_top_bit<V>(V::shift_right(threshold, bits));
    }
    for (int start = 0; start < count; start += kBlock) {
      for (int part = 0; part < kBlock / kWords; part += 2) {
        const int x = start + part * kWords;
        const Vec first = V::shift_right(V::add(V::load(light + x), offsets[part]), 16 - bits);
        const Vec second =
            V::shift_right(V::add(V::load(light + x + kWords), offsets[part + 1]), 16 - bits);
        if (!high) {
          V::store(low + x, V::narrow(first, second));
          continue;
        }
        const Vec byte = V::splat(0xFF);
        V::store(low + x, V::narrow(V::bit_and(first, byte), V::bit_and(second, byte)));
        V::store(high + x, V::narrow(V::shift_right(first, 8), V::shift_right(second, 8)));
      }
    }
  }

  static void add_bytes(const u8* levels, int count, u16* partial, Address upcoming) {
    for (int x = 0; x < count; x += kBlock, levels += kBlock, partial += kBlock) {
      prefetch(upcoming + x);
      for (int part = 0; part < kBlock; part += kWords)
        V::store(partial + part, V::add(V::load(partial + part), V::load_words(levels + part)));
    }
  }

  static void accumulate(u16* partial, u32 weight, int shift, int count, u64* sums) {
    for (int x = 0; x < count; x += kWords) {
      V::add_weighted(sums + x, partial + x, weight, shift);
      V::store(partial + x, V::splat(0));
    }
  }

  static Vec marks_of(Vec above_zero, Vec below_full) {
    const Vec on = V::is_zero_byte(below_full);
    return V::bit_or(V::is_zero_byte(above_zero), V::add(on, on));
  }

  // A row may be read twice without harm, so kRows serves for any number up to it.
  template <int kRows>
  static void mark_rows(const u8* const* given_rows, const u8* fulls, int row_count, int count,
                        u8* out) {
    const u8* rows[kRows];
    Vec full[kRows];
    for (int row = 0; row < kRows; ++row) {
      const int given = row < row_count ? row : 0;
      rows[row] = given_rows[given];
      full[row] = V::splat_byte(fulls[given]);
    }
    for (int x = 0; x < count; x += kBytes) {
      Vec above_zero = V::splat(0), below_full = V::splat(0);
      for (int row = 0; row < kRows; ++row) {
        const Vec levels = V::load(rows[row] + x);
        above_zero = V::bit_or(above_zero, levels);
        below_full = V::bit_or(below_full, V::bit_xor(levels, full[row]));
      }
      V::store(out + x, marks_of(above_zero, below_full));
    }
  }

  static void mark_extremes(const u8* const* rows, const u8* fulls, int row_count, int count,
                            u8* out) {
    (row_count <= 3 ? mark_rows<3> : mark_rows<6>)(rows, fulls, row_count, count, out);
  }

  template <class Lookup>
  static void tally_codes_with(const ByteTable& table, const TallyRow& shared_row, int count) {
    const TallyRow row = shared_row;
    const Lookup look_up(table);
    for (std::ptrdiff_t start = 0; start < count; start += kBlock) {
      for (const Address upcoming : row.upcoming) prefetch(upcoming + start);
      alignas(64) u8 marks[kBlock];
      for (int part = 0; part < kBlock; part += kBytes) {
        const std::ptrdiff_t x = start + part;
        const auto add = [&](int color) {
          const Vec levels = look_up(V::load(row.codes[color] + x));
          alignas(64) u8 bytes[kBytes];
          V::store(bytes, levels);
          u16* const partial = row.partials[color] + x;
          for (int at = 0; at < kBytes; at += kWords)
            V::store(partial + at, V::add(V::load(partial + at), V::load_words(bytes + at)));
          return levels;
        };
        const Vec red = add(0), green = add(1), blue = add(2);
        const Vec in_all = V::bit_and(V::bit_and(red, green), blue);
        V::store(marks + part, marks_of(V::bit_or(V::bit_or(red, green), blue),
                                        V::bit_xor(in_all, V::splat_byte(255))));
      }
      V::slice_block(marks, 2, row.extremes + start / 8, row.plane_bytes);
    }
  }

  static void tally_codes(const ByteTable& table, const TallyRow& row, int count) {
    if constexpr (V::kUsesFits)
      if (table.fit.exact) return tally_codes_with<typename V::FittedByteLookup>(table, row, count);
    tally_codes_with<typename V::ByteLookup>(table, row, count);
  }

  static void install(RowKernels& rows, const char* name) {
    rows.name = name;
    rows.shuffle = V::kShuffle;
    rows.split_rgb8 = split_rgb8;
    rows.blend_chroma8 = blend_chroma<u8>;
    rows.blend_chroma16 = blend_chroma<u16>;
    rows.blend_chroma_pairs8 = blend_chroma_pairs<u8>;
    rows.blend_chroma_pairs16 = blend_chroma_pairs<u16>;
    rows.yuv_to_rgb8 = yuv_to_rgb<u8>;
    rows.yuv_to_rgb16 = yuv_to_rgb<u16>;
    rows.apply_mild_gains = apply_mild_gains;
    rows.arrange_table = V::arrange_table;
    rows.look_up_bytes = look_up_bytes;
    rows.look_up_words = look_up_words;
    if constexpr (V::kGathers) rows.look_up_deep = look_up_deep;
    rows.luminance = luminance;
    rows.resample_vertical = VectorResample<V>::vertical;
    rows.resample_two_vertical = VectorResample<V>::two_vertical;
    rows.resample_horizontal = VectorResample<V>::horizontal;
    rows.screen_errors = VectorResample<V>::screen_errors;
    rows.descend = VectorResample<V>::descend;
    rows.quantize = quantize;
    rows.slice = VectorPlanes<V>::slice;
    rows.unslice = VectorPlanes<V>::unslice;
    rows.sum_bytes = VectorPlanes<V>::sum_bytes;
    rows.slice_codes = VectorPlanes<V>::slice_codes;
    rows.merge_rgb8 = merge_rgb8;
    rows.add_bytes = add_bytes;
    rows.accumulate = accumulate;
    rows.mark_extremes = mark_extremes;
    rows.tally_codes = tally_codes;
  }
};

}  // namespace dmd
