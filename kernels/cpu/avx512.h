// The vector layer for AVX-512 (F, BW, DQ and VL: Skylake-SP and later).
// Its namespace is unnamed, so that files built with different flags share no copy of it.
#pragma once

#include <string.h>

#include "vector_rows.h"
#include "x86_shuffles.h"

namespace dmd {
namespace {

struct Avx512 {
  using Vec = __m512i;
  static constexpr ShuffleShape kShuffle = {16, 16, 32, 0x00010001, 0x00010000};
  static constexpr bool kGathers = true, kUsesFits = false;
  static constexpr int kPlaneGroup = 0;

  static Vec load(const void* from) { return _mm512_loadu_si512(from); }
  static void store(void* to, Vec value) { _mm512_storeu_si512(to, value); }
  static Vec splat(int word) { return _mm512_set1_epi16(i16(word)); }
  static Vec splat_int(u32 value) { return _mm512_set1_epi32(int(value)); }
  static Vec splat_byte(u8 byte) { return _mm512_set1_epi8(char(byte)); }
  static Vec is_zero_byte(Vec a) { return _mm512_subs_epu8(splat_byte(1), a); }

  // Arithmetic on 16-bit words, signed unless the name says otherwise.
  static Vec bit_and(Vec a, Vec b) { return _mm512_and_si512(a, b); }
  static Vec bit_or(Vec a, Vec b) { return _mm512_or_si512(a, b); }
  static Vec bit_xor(Vec a, Vec b) { return _mm512_xor_si512(a, b); }
  static Vec add(Vec a, Vec b) { return _mm512_add_epi16(a, b); }
  static Vec add_saturating(Vec a, Vec b) { return _mm512_adds_epi16(a, b); }
  static Vec add_saturating_unsigned(Vec a, Vec b) { return _mm512_adds_epu16(a, b); }
  static Vec subtract_saturating(Vec a, Vec b) { return _mm512_subs_epi16(a, b); }
  static Vec average_unsigned(Vec a, Vec b) { return _mm512_avg_epu16(a, b); }
  static Vec multiply(Vec a, Vec b) { return _mm512_mullo_epi16(a, b); }
  static Vec multiply_high(Vec a, Vec b) { return _mm512_mulhi_epu16(a, b); }
  static Vec multiply_q15(Vec a, Vec b) { return _mm512_mulhrs_epi16(a, b); }
  static Vec minimum(Vec a, Vec b) { return _mm512_min_epi16(a, b); }
  static Vec maximum(Vec a, Vec b) { return _mm512_max_epi16(a, b); }
  static Vec shift_left(Vec a, int bits) { return _mm512_sllv_epi16(a, splat(bits)); }
  static Vec shift_right(Vec a, int bits) { return _mm512_srlv_epi16(a, splat(bits)); }
  static Vec shift_right_signed(Vec a, int bits) { return _mm512_srav_epi16(a, splat(bits)); }

  static __m128i load_lane(const void* from) {
    return _mm_loadu_si128(static_cast<const __m128i*>(from));
  }
  static Vec all_lanes(__m128i lane) { return _mm512_broadcast_i32x4(lane); }
  // Packing works within lanes; this puts its result back in order.
  static Vec fix_lane_order(Vec packed) {
    return _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), packed);
  }
  // The inverse, to go before an unpack.
  static Vec order_for_unpack(Vec ordered) {
    return _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 4, 1, 5, 2, 6, 3, 7), ordered);
  }
  static Vec narrow(Vec first, Vec second) {
    return fix_lane_order(_mm512_packus_epi16(first, second));
  }

  static Vec load_words(const u8* from) {
    return _mm512_cvtepu8_epi16(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(from)));
  }
  static Vec load_words(const u16* from) { return load(from); }

  static void load_pairs(const u8* from, Vec& even, Vec& odd) {
    even = bit_and(load(from), splat(0xFF));
    odd = _mm512_srli_epi16(load(from), 8);
  }
  static void load_pairs(const u16* from, Vec& even, Vec& odd) {
    const Vec a = load(from), b = load(from + 32), low = splat_int(0xFFFF);
    even = fix_lane_order(_mm512_packus_epi32(bit_and(a, low), bit_and(b, low)));
    odd = fix_lane_order(_mm512_packus_epi32(_mm512_srli_epi32(a, 16), _mm512_srli_epi32(b, 16)));
  }
  static void store_pairs(u8* to, Vec even, Vec odd) {
    store(to, _mm512_shuffle_epi8(_mm512_packus_epi16(even, odd), all_lanes(interleave_halves())));
  }
  static void store_pairs(u16* to, Vec even, Vec odd) {
    store(to, _mm512_unpacklo_epi16(order_for_unpack(even), order_for_unpack(odd)));
    store(to + 32, _mm512_unpackhi_epi16(order_for_unpack(even), order_for_unpack(odd)));
  }

  // In each lane, byte n comes from argument n % 3.
  static Vec blend_every_third(Vec a, Vec b, Vec c) {
    const __mmask64 at1 = 0x2492249224922492ull, at2 = 0x4924492449244924ull;
    return _mm512_mask_blend_epi8(at2, _mm512_mask_blend_epi8(at1, a, b), c);
  }

  static void load_triples(const u8* from, Vec& r, Vec& g, Vec& b) {
    const auto every_third_lane = [](const u8* start) {
      Vec lanes = _mm512_castsi128_si512(load_lane(start));
      lanes = _mm512_inserti32x4(lanes, load_lane(start + 48), 1);
      lanes = _mm512_inserti32x4(lanes, load_lane(start + 96), 2);
      return _mm512_inserti32x4(lanes, load_lane(start + 144), 3);
    };
    const Vec first = every_third_lane(from), second = every_third_lane(from + 16),
              third = every_third_lane(from + 32);
    r = _mm512_shuffle_epi8(blend_every_third(first, third, second), all_lanes(color_order(0)));
    g = _mm512_shuffle_epi8(blend_every_third(second, first, third), all_lanes(color_order(1)));
    b = _mm512_shuffle_epi8(blend_every_third(third, second, first), all_lanes(color_order(2)));
  }

  static void store_triples(u8* to, Vec r, Vec g, Vec b) {
    const auto to_every_third_lane = [](u8* start, Vec lanes) {
      __m128i* first = reinterpret_cast<__m128i*>(start);
      _mm_storeu_si128(first, _mm512_castsi512_si128(lanes));
      _mm_storeu_si128(first + 3, _mm512_extracti32x4_epi32(lanes, 1));
      _mm_storeu_si128(first + 6, _mm512_extracti32x4_epi32(lanes, 2));
      _mm_storeu_si128(first + 9, _mm512_extracti32x4_epi32(lanes, 3));
    };
    r = _mm512_shuffle_epi8(r, all_lanes(packed_order(0)));
    g = _mm512_shuffle_epi8(g, all_lanes(packed_order(1)));
    b = _mm512_shuffle_epi8(b, all_lanes(packed_order(2)));
    to_every_third_lane(to, blend_every_third(r, g, b));
    to_every_third_lane(to + 16, blend_every_third(g, b, r));
    to_every_third_lane(to + 32, blend_every_third(b, r, g));
  }

  // Byte permutes need VBMI, so look up words: word n holds entries n and n + 128.
  static void arrange_table(ByteTable& table) {
    for (int code = 0; code < 256; ++code)
      table.arranged[code % 128 * 2 + code / 128] = table.plain[code];
  }

  // Of 128 words in four vectors, those that each index's low seven bits name.
  static Vec pick_words(const Vec* words, Vec indices, __mmask32 bit6) {
    return _mm512_mask_blend_epi16(bit6, _mm512_permutex2var_epi16(words[0], indices, words[1]),
                                   _mm512_permutex2var_epi16(words[2], indices, words[3]));
  }

  // Odd bytes use a table with its bytes swapped, so that blends alone bring the results together.
  struct ByteLookup {
    const Vec swap = all_lanes(_mm_setr_epi8(1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14));
    Vec words[4], swapped[4];
    explicit ByteLookup(const ByteTable& table) {
      for (int part = 0; part < 4; ++part) {
        words[part] = load(table.arranged + 64 * part);
        swapped[part] = _mm512_shuffle_epi8(words[part], swap);
      }
    }
    Vec operator()(Vec codes) const {
      const __mmask64 odd_bytes = 0xAAAAAAAAAAAAAAAAull;
      const Vec odd_codes = _mm512_srli_epi16(codes, 8);
      const Vec even = pick_words(words, codes, _mm512_test_epi16_mask(codes, splat(64)));
      const Vec odd = pick_words(swapped, odd_codes, _mm512_test_epi16_mask(odd_codes, splat(64)));
      return _mm512_mask_shuffle_epi8(_mm512_mask_blend_epi8(odd_bytes, even, odd),
                                      _mm512_movepi8_mask(codes),
                                      _mm512_mask_blend_epi8(odd_bytes, odd, even), swap);
    }
  };

  struct WordLookup {
    Vec words[8];
    explicit WordLookup(const WordTable& table) {
      for (int part = 0; part < 8; ++part)
        words[part] = add(load_words(table.low_high[0].plain + 32 * part),
                          _mm512_slli_epi16(load_words(table.low_high[1].plain + 32 * part), 8));
    }
    void operator()(const u8* codes, i16* out) const {
      for (int x = 0; x < 64; x += 32) {
        const __m256i bytes = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(codes + x));
        const Vec indices = _mm512_cvtepu8_epi16(bytes);
        const __mmask32 bit6 = _mm256_movepi8_mask(_mm256_add_epi8(bytes, bytes));
        store(out + x,
              _mm512_mask_blend_epi16(_mm256_movepi8_mask(bytes), pick_words(words, indices, bit6),
                                      pick_words(words + 4, indices, bit6)));
      }
    }
  };

  static Vec gather_pairs(const i16* words, Vec indices) {
    return _mm512_i32gather_epi32(indices, words, 2);
  }
  static Vec gather_words(const i16* table, const u16* indices) {
    const Vec codes = load(indices);
    const Vec even = gather_pairs(table, bit_and(codes, splat_int(0xFFFF)));
    const Vec odd = gather_pairs(table, _mm512_srli_epi32(codes, 16));
    return _mm512_mask_blend_epi16(0xAAAAAAAAu, even, _mm512_slli_epi32(odd, 16));
  }

  template <Reach kReach>
  static Vec pick_pairs(const i16* row, const int* bases, Vec control) {
    if constexpr (kReach == Reach::kOneVector)
      return _mm512_permutexvar_epi16(control, load(row + bases[0]));
    else if constexpr (kReach == Reach::kTwoVectors)
      return _mm512_permutex2var_epi16(load(row + bases[0]), control, load(row + bases[0] + 32));
    else
      return gather_pairs(row, control);
  }

  static Vec add_pair_taps(Vec sums, Vec pairs, Vec weights) {
    return _mm512_add_epi32(sums, _mm512_madd_epi16(pairs, weights));
  }
  static void add_row_taps(Vec& low, Vec& high, Vec first, Vec second, Vec weights) {
    low = add_pair_taps(low, _mm512_unpacklo_epi16(first, second), weights);
    high = add_pair_taps(high, _mm512_unpackhi_epi16(first, second), weights);
  }
  static Vec finish_row_taps(Vec low, Vec high) {
    return _mm512_packs_epi32(_mm512_srai_epi32(low, kTapBits), _mm512_srai_epi32(high, kTapBits));
  }
  static Vec finish_pair_taps(Vec first, Vec second) {
    return fix_lane_order(finish_row_taps(first, second));
  }

  static void slice_block(const u8* levels, int bits, u8* planes, std::size_t plane_bytes) {
    const Vec ordered = _mm512_shuffle_epi8(load(levels), all_lanes(reverse_eights()));
    for (int bit = 0; bit < bits; ++bit) {
      const u64 mirrors = bit == 7 ? _mm512_movepi8_mask(ordered)
                                   : _mm512_test_epi8_mask(ordered, splat_byte(u8(1 << bit)));
      memcpy(planes + bit * plane_bytes, &mirrors, 8);
    }
  }

  // A byte of 0 or 1 for each bit, top bit first.
  static Vec load_bits(const u8* from) {
    u64 bits;
    memcpy(&bits, from, 8);
    return _mm512_shuffle_epi8(_mm512_maskz_set1_epi8(bits, 1), all_lanes(reverse_eights()));
  }

  static Vec add_byte_sums(Vec sums, Vec bytes) {
    return _mm512_add_epi32(sums, _mm512_sad_epu8(bytes, splat(0)));
  }

  static void add_weighted(u64* sums, const u16* words, u32 weight, int shift) {
    for (int x = 0; x < 32; x += 8) {
      const Vec wide =
          _mm512_sll_epi64(_mm512_cvtepu16_epi64(load_lane(words + x)), _mm_cvtsi32_si128(shift));
      store(sums + x, _mm512_add_epi64(load(sums + x), _mm512_mul_epu32(wide, splat_int(weight))));
    }
  }
};

}  // namespace
}  // namespace dmd
