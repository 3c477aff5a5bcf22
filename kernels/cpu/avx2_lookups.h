// Table lookups for AVX2, whose byte shuffle picks from only 16 entries.
//
// Any table can be read with 16 shuffles for each byte of an entry. A table with an exact curve fit
// (see rows.h) takes 5 for a byte and 9 for a word. A shuffle gives 0 where its index has the top
// bit set.
#pragma once

#include <immintrin.h>

#include "rows.h"

namespace dmd {
namespace {
namespace avx2 {

using Vec = __m256i;

inline Vec bytes(int byte) { return _mm256_set1_epi8(char(byte)); }
inline Vec sixteen(const u8* entries) {
  return _mm256_broadcastsi128_si256(_mm_loadu_si128(reinterpret_cast<const __m128i*>(entries)));
}
inline Vec pick(Vec entries, Vec indices) { return _mm256_shuffle_epi8(entries, indices); }
inline Vec segments_of(Vec codes) {
  return _mm256_and_si256(_mm256_srli_epi16(codes, 4), bytes(15));
}

// Unpacks work within 128-bit lanes, so codes that will be unpacked to words are loaded like this.
inline Vec load_for_unpack(const u8* codes) {
  return _mm256_permute4x64_epi64(_mm256_loadu_si256(reinterpret_cast<const Vec*>(codes)), 0xD8);
}

inline void store_words(i16* out, Vec first, Vec second) {
  _mm256_storeu_si256(reinterpret_cast<Vec*>(out), first);
  _mm256_storeu_si256(reinterpret_cast<Vec*>(out) + 1, second);
}

// Stepping the index down by 16 and XORing the shuffles' results combines the table's rows up to a
// code's own. Each row is stored XORed with the one before, so all but that one cancel. Codes from
// 128 do the same in the table's other half.
inline void arrange_table(ByteTable& table) {
  for (int code = 0; code < 256; ++code)
    table.arranged[code] = u8(table.plain[code] ^ (code % 128 < 16 ? 0 : table.plain[code - 16]));
}

struct ByteLookup {
  const ByteTable& table;
  explicit ByteLookup(const ByteTable& entries) : table(entries) {}
  Vec operator()(Vec codes) const {
    Vec index = _mm256_and_si256(codes, bytes(127)), halves[2] = {};
    for (int row = 0; row < 8; ++row) {
      for (int half = 0; half < 2; ++half)
        halves[half] = _mm256_xor_si256(
            halves[half], pick(sixteen(table.arranged + 128 * half + 16 * row), index));
      index = _mm256_subs_epi8(index, bytes(16));
    }
    return _mm256_blendv_epi8(halves[0], halves[1], codes);
  }
};

struct WordLookup {
  const ByteLookup low, high;
  explicit WordLookup(const WordTable& table) : low(table.low_high[0]), high(table.low_high[1]) {}
  void operator()(const u8* from, i16* out) const {
    const Vec codes = load_for_unpack(from), lows = low(codes), highs = high(codes);
    store_words(out, _mm256_unpacklo_epi8(lows, highs), _mm256_unpackhi_epi8(lows, highs));
  }
};

struct Corrections {
  const Vec dark, bright;
  explicit Corrections(const CorrectionBits& bits)
      : dark(sixteen(bits.bytes[0])), bright(sixteen(bits.bytes[1])) {}

  // Adds each code's bit to its byte of `values`.
  Vec add_to(Vec values, Vec codes, Vec segments) const {
    const Vec bit = pick(_mm256_set1_epi64x(i64(0x8040201008040201ull)), segments);
    const Vec bits =
        _mm256_or_si256(pick(dark, codes), pick(bright, _mm256_xor_si256(codes, bytes(128))));
    return _mm256_sub_epi8(values, _mm256_cmpeq_epi8(_mm256_and_si256(bits, bit), bit));
  }
};

struct FittedByteLookup {
  const Vec base, slope;
  const Corrections ones;
  explicit FittedByteLookup(const ByteTable& table)
      : base(sixteen(table.fit.base)), slope(sixteen(table.fit.slope)), ones(table.fit.ones) {}

  // Even and odd bytes are multiplied apart, each by 4 x step, and keep the product's high byte.
  Vec operator()(Vec codes) const {
    const Vec segments = segments_of(codes), slopes = pick(slope, segments);
    const Vec steps = _mm256_slli_epi16(codes, 2);
    const Vec even =
        _mm256_maddubs_epi16(slopes, _mm256_and_si256(steps, _mm256_set1_epi16(0x003C)));
    const Vec odd =
        _mm256_maddubs_epi16(slopes, _mm256_and_si256(steps, _mm256_set1_epi16(0x3C00)));
    const Vec rise =
        _mm256_or_si256(_mm256_srli_epi16(even, 8), _mm256_and_si256(odd, _mm256_set1_epi16(-256)));
    return ones.add_to(_mm256_add_epi8(pick(base, segments), rise), codes, segments);
  }
};

struct FittedWordLookup {
  const Vec base_low, base_high, slope_low, slope_high, bend, darkest;
  const Corrections ones;
  explicit FittedWordLookup(const WordTable& table)
      : base_low(sixteen(table.fit.base[0])),
        base_high(sixteen(table.fit.base[1])),
        slope_low(sixteen(table.fit.slope[0])),
        slope_high(sixteen(table.fit.slope[1])),
        bend(sixteen(table.fit.bend)),
        darkest(sixteen(table.fit.darkest)),
        ones(table.fit.ones) {}

  void operator()(const u8* from, i16* out) const {
    const Vec codes = load_for_unpack(from), segments = segments_of(codes);
    const Vec steps = _mm256_and_si256(codes, bytes(15));
    const Vec if_darkest = pick(darkest, _mm256_adds_epu8(codes, bytes(128 - kSegmentCodes)));
    const Vec lows =
        ones.add_to(_mm256_add_epi8(pick(base_low, segments), if_darkest), codes, segments);
    const auto words = [&](auto unpack) {
      const Vec steps1025 = unpack(steps, _mm256_slli_epi16(steps, 2));
      const Vec slopes =
          _mm256_add_epi16(unpack(pick(slope_low, segments), pick(slope_high, segments)),
                           _mm256_maddubs_epi16(unpack(pick(bend, segments), bytes(0)), steps1025));
      return _mm256_add_epi16(unpack(lows, pick(base_high, segments)),
                              _mm256_mulhi_epu16(slopes, steps1025));
    };
    store_words(out, words([](Vec low, Vec high) { return _mm256_unpacklo_epi8(low, high); }),
                words([](Vec low, Vec high) { return _mm256_unpackhi_epi8(low, high); }));
  }
};

struct FittedLevelLookup {
  const LevelFit& fit;
  const Vec doubt, code_bits;
  const __m128i to_top;
  FittedLevelLookup(const LevelFit& own, SampleFormat format)
      : fit(own),
        doubt(_mm256_set1_epi16(i16(own.doubt))),
        code_bits(_mm256_set1_epi16(i16(0xFFFF << (16 - format.depth)))),
        to_top(_mm_cvtsi32_si128(16 - format.depth - format.shift)) {}

  // Gives a bit for each of the 32 levels that is in doubt.
  u32 operator()(const u16* samples, u8* out) const {
    Vec codes[2], levels[2], doubts[2];
    for (int half = 0; half < 2; ++half) {
      const Vec own = _mm256_loadu_si256(reinterpret_cast<const Vec*>(samples) + half);
      codes[half] = _mm256_and_si256(_mm256_sll_epi16(own, to_top), code_bits);
    }
    const Vec segments =
        _mm256_packus_epi16(_mm256_srli_epi16(codes[0], 12), _mm256_srli_epi16(codes[1], 12));
    const auto words = [&](const u8(&entries)[2][16], int half) {
      const Vec low = pick(sixteen(entries[0]), segments),
                high = pick(sixteen(entries[1]), segments);
      return half ? _mm256_unpackhi_epi8(low, high) : _mm256_unpacklo_epi8(low, high);
    };
    for (int half = 0; half < 2; ++half) {
      const Vec place = _mm256_slli_epi16(codes[half], 4);
      const Vec slope = _mm256_add_epi16(words(fit.slope, half),
                                         _mm256_mulhi_epu16(place, words(fit.bend, half)));
      const Vec rise = _mm256_add_epi16(words(fit.start, half), _mm256_mulhi_epu16(place, slope));
      const Vec fraction = _mm256_and_si256(rise, _mm256_set1_epi16((1 << kLevelFractionBits) - 1));
      levels[half] = _mm256_srli_epi16(rise, kLevelFractionBits);
      doubts[half] = _mm256_cmpgt_epi16(doubt, fraction);
    }
    const auto in_order = [](Vec packed) { return _mm256_permute4x64_epi64(packed, 0xD8); };
    const Vec rises = _mm256_packus_epi16(levels[0], levels[1]);
    _mm256_storeu_si256(reinterpret_cast<Vec*>(out),
                        in_order(_mm256_add_epi8(rises, pick(sixteen(fit.level), segments))));
    return u32(_mm256_movemask_epi8(in_order(_mm256_packs_epi16(doubts[0], doubts[1]))));
  }
};

}  // namespace avx2
}  // namespace
}  // namespace dmd
