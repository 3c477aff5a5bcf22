// The vector layer for AVX2.
#include <string.h>

#include "avx2_lookups.h"
#include "avx2_planes.h"
#include "avx2_warp.h"
#include "plain_rows.h"
#include "vector_rows.h"
#include "x86_shuffles.h"

namespace dmd {
namespace {

struct Avx2 {
  using Vec = __m256i;
  static constexpr ShuffleShape kShuffle = {8, 4, 8, 0x02020202, 0x03020100, true};
  static constexpr bool kGathers = true, kUsesFits = true;
  static constexpr int kPlaneGroup = 256;

  static Vec load(const void* from) { return _mm256_loadu_si256(static_cast<const Vec*>(from)); }
  static void store(void* to, Vec value) { _mm256_storeu_si256(static_cast<Vec*>(to), value); }
  static Vec splat(int word) { return _mm256_set1_epi16(i16(word)); }
  static Vec splat_int(u32 value) { return _mm256_set1_epi32(int(value)); }
  static Vec splat_byte(u8 byte) { return _mm256_set1_epi8(char(byte)); }
  static Vec is_zero_byte(Vec a) { return _mm256_subs_epu8(splat_byte(1), a); }

  // Arithmetic on 16-bit words, signed unless the name says otherwise.
  static Vec bit_and(Vec a, Vec b) { return _mm256_and_si256(a, b); }
  static Vec bit_or(Vec a, Vec b) { return _mm256_or_si256(a, b); }
  static Vec bit_xor(Vec a, Vec b) { return _mm256_xor_si256(a, b); }
  static Vec add(Vec a, Vec b) { return _mm256_add_epi16(a, b); }
  static Vec add_saturating(Vec a, Vec b) { return _mm256_adds_epi16(a, b); }
  static Vec add_saturating_unsigned(Vec a, Vec b) { return _mm256_adds_epu16(a, b); }
  static Vec subtract_saturating(Vec a, Vec b) { return _mm256_subs_epi16(a, b); }
  static Vec average_unsigned(Vec a, Vec b) { return _mm256_avg_epu16(a, b); }
  static Vec multiply(Vec a, Vec b) { return _mm256_mullo_epi16(a, b); }
  static Vec multiply_high(Vec a, Vec b) { return _mm256_mulhi_epu16(a, b); }
  static Vec multiply_q15(Vec a, Vec b) { return _mm256_mulhrs_epi16(a, b); }
  static Vec minimum(Vec a, Vec b) { return _mm256_min_epi16(a, b); }
  static Vec maximum(Vec a, Vec b) { return _mm256_max_epi16(a, b); }
  static Vec shift_left(Vec a, int bits) { return _mm256_slli_epi16(a, bits); }
  static Vec shift_right(Vec a, int bits) { return _mm256_srli_epi16(a, bits); }
  static Vec shift_right_signed(Vec a, int bits) { return _mm256_srai_epi16(a, bits); }

  static __m128i load_lane(const void* from) {
    return _mm_loadu_si128(static_cast<const __m128i*>(from));
  }
  static Vec load_lanes(const void* low, const void* high) {
    return _mm256_inserti128_si256(_mm256_castsi128_si256(load_lane(low)), load_lane(high), 1);
  }
  static Vec both_lanes(__m128i lane) { return _mm256_broadcastsi128_si256(lane); }
  // Packs and unpacks work within 128-bit lanes. This goes after a pack, or before an unpack.
  static Vec fix_lane_order(Vec packed) { return _mm256_permute4x64_epi64(packed, 0xD8); }
  static Vec narrow(Vec first, Vec second) {
    return fix_lane_order(_mm256_packus_epi16(first, second));
  }

  static Vec load_words(const u8* from) { return _mm256_cvtepu8_epi16(load_lane(from)); }
  static Vec load_words(const u16* from) { return load(from); }

  static void load_pairs(const u8* from, Vec& even, Vec& odd) {
    even = bit_and(load(from), splat(0xFF));
    odd = shift_right(load(from), 8);
  }
  static void load_pairs(const u16* from, Vec& even, Vec& odd) {
    const Vec a = load(from), b = load(from + 16), low = splat_int(0xFFFF);
    even = fix_lane_order(_mm256_packus_epi32(bit_and(a, low), bit_and(b, low)));
    odd = fix_lane_order(_mm256_packus_epi32(_mm256_srli_epi32(a, 16), _mm256_srli_epi32(b, 16)));
  }
  static void store_pairs(u8* to, Vec even, Vec odd) {
    store(to, _mm256_shuffle_epi8(_mm256_packus_epi16(even, odd), both_lanes(interleave_halves())));
  }
  static void store_pairs(u16* to, Vec even, Vec odd) {
    store(to, _mm256_unpacklo_epi16(fix_lane_order(even), fix_lane_order(odd)));
    store(to + 16, _mm256_unpackhi_epi16(fix_lane_order(even), fix_lane_order(odd)));
  }

  // In each lane, byte n comes from argument n % 3.
  static Vec blend_every_third(Vec a, Vec b, Vec c) {
    const Vec at1 = both_lanes(_mm_setr_epi8(0, -1, 0, 0, -1, 0, 0, -1, 0, 0, -1, 0, 0, -1, 0, 0));
    return _mm256_blendv_epi8(_mm256_blendv_epi8(a, b, at1), c, _mm256_slli_si256(at1, 1));
  }

  static void load_triples(const u8* from, Vec& r, Vec& g, Vec& b) {
    const Vec first = load_lanes(from, from + 48), second = load_lanes(from + 16, from + 64),
              third = load_lanes(from + 32, from + 80);
    r = _mm256_shuffle_epi8(blend_every_third(first, third, second), both_lanes(color_order(0)));
    g = _mm256_shuffle_epi8(blend_every_third(second, first, third), both_lanes(color_order(1)));
    b = _mm256_shuffle_epi8(blend_every_third(third, second, first), both_lanes(color_order(2)));
  }

  static void store_triples(u8* to, Vec r, Vec g, Vec b) {
    r = _mm256_shuffle_epi8(r, both_lanes(packed_order(0)));
    g = _mm256_shuffle_epi8(g, both_lanes(packed_order(1)));
    b = _mm256_shuffle_epi8(b, both_lanes(packed_order(2)));
    const Vec first = blend_every_third(r, g, b), second = blend_every_third(g, b, r),
              third = blend_every_third(b, r, g);
    store(to, _mm256_permute2x128_si256(first, second, 0x20));
    store(to + 32, _mm256_permute2x128_si256(third, first, 0x30));
    store(to + 64, _mm256_permute2x128_si256(second, third, 0x31));
  }

  static void arrange_table(ByteTable& table) { avx2::arrange_table(table); }
  using ByteLookup = avx2::ByteLookup;
  using WordLookup = avx2::WordLookup;
  using FittedByteLookup = avx2::FittedByteLookup;
  using FittedWordLookup = avx2::FittedWordLookup;

  static Vec gather_pairs(const i16* words, Vec indices) {
    return _mm256_i32gather_epi32(reinterpret_cast<const int*>(words), indices, 2);
  }
  // Word by word, since the gather instruction takes half as long again on Zen 3.
  static Vec gather_words(const i16* table, const u16* indices) {
    const auto lane = [&](const volatile u16* at) {
      return _mm_setr_epi16(table[at[0]], table[at[1]], table[at[2]], table[at[3]], table[at[4]],
                            table[at[5]], table[at[6]], table[at[7]]);
    };
    return _mm256_inserti128_si256(_mm256_castsi128_si256(lane(indices)), lane(indices + 8), 1);
  }

  template <Reach kReach>
  static Vec pick_pairs(const i16* row, const int* bases, Vec control) {
    if constexpr (kReach == Reach::kAnywhere) {
      return gather_pairs(row, control);
    } else {
      const i16 *low = row + bases[0], *high = row + bases[1];
      const Vec near = load_lanes(low, high);
      if constexpr (kReach == Reach::kOneVector) return _mm256_shuffle_epi8(near, control);
      // Each sum keeps a control's low bits, and turns it negative if it is the other vector's.
      return _mm256_or_si256(
          _mm256_shuffle_epi8(near, _mm256_add_epi8(control, _mm256_set1_epi8(112))),
          _mm256_shuffle_epi8(load_lanes(low + 8, high + 8),
                              _mm256_add_epi8(control, _mm256_set1_epi8(-16))));
    }
  }

  // Hides where a value came from. GCC would load a row again for each use, and reorder long sums
  // until they spill.
  static Vec in_register(Vec value) {
#if defined(__GNUC__) && defined(__AVX2__)
    asm("" : "+x"(value));
#endif
    return value;
  }
  static Vec add_pair_taps(Vec sums, Vec pairs, Vec weights) {
    return in_register(_mm256_add_epi32(sums, _mm256_madd_epi16(pairs, weights)));
  }
  static void add_row_taps(Vec& low, Vec& high, Vec first, Vec second, Vec weights) {
    first = in_register(first), second = in_register(second);
    low = add_pair_taps(low, _mm256_unpacklo_epi16(first, second), weights);
    high = add_pair_taps(high, _mm256_unpackhi_epi16(first, second), weights);
  }
  static Vec finish_row_taps(Vec low, Vec high) {
    return _mm256_packs_epi32(_mm256_srai_epi32(low, kTapBits), _mm256_srai_epi32(high, kTapBits));
  }
  static Vec finish_pair_taps(Vec first, Vec second) { return finish_row_taps(first, second); }

  static DMD_INLINE void slice_group(const u8* levels, u8* planes, std::size_t plane_bytes) {
    avx2::slice_group(levels, planes, plane_bytes);
  }
  static DMD_INLINE void unslice_group(const u8* planes, std::size_t plane_bytes, u8* levels) {
    avx2::unslice_group(planes, plane_bytes, levels);
  }

  static void slice_block(const u8* levels, int bits, u8* planes, std::size_t plane_bytes) {
    const Vec order = both_lanes(reverse_eights());
    // What this shift carries into the next byte stays below the bits that are read.
    Vec halves[2] = {shift_left(_mm256_shuffle_epi8(load(levels), order), 8 - bits),
                     shift_left(_mm256_shuffle_epi8(load(levels + 32), order), 8 - bits)};
    for (int bit = bits - 1; bit >= 0; --bit) {
      for (int half = 0; half < 2; ++half) {
        const int mirrors = _mm256_movemask_epi8(halves[half]);
        memcpy(planes + bit * plane_bytes + 4 * half, &mirrors, 4);
        halves[half] = _mm256_add_epi8(halves[half], halves[half]);
      }
    }
  }

  // A byte of 0 or 1 for each bit, top bit first.
  static Vec load_bits(const u8* from) {
    constexpr i64 kEachByte = 0x0101010101010101;
    u32 bits;
    memcpy(&bits, from, 4);
    const Vec spread = _mm256_shuffle_epi8(
        splat_int(bits), _mm256_setr_epi64x(0, kEachByte, 2 * kEachByte, 3 * kEachByte));
    return _mm256_min_epu8(bit_and(spread, _mm256_set1_epi64x(0x0102040810204080)), splat_byte(1));
  }

  static Vec add_byte_sums(Vec sums, Vec bytes) {
    return _mm256_add_epi32(sums, _mm256_sad_epu8(bytes, splat(0)));
  }

  static void add_weighted(u64* sums, const u16* words, u32 weight, int shift) {
    for (int x = 0; x < 16; x += 4) {
      const Vec wide = _mm256_sll_epi64(
          _mm256_cvtepu16_epi64(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(words + x))),
          _mm_cvtsi32_si128(shift));
      store(sums + x, _mm256_add_epi64(load(sums + x), _mm256_mul_epu32(wide, splat_int(weight))));
    }
  }
};

int lowest_bit(u64 bits) {
#ifdef _MSC_VER
  unsigned long bit;
  _BitScanForward64(&bit, bits);
  return int(bit);
#else
  return __builtin_ctzll(bits);
#endif
}

void look_up_deep_levels(const DeepLevels& shared_table, const u16* codes, SampleFormat format,
                         int count, u8* out, Address upcoming) {
  const DeepLevels table = shared_table;  // A copy, which the stores below cannot alias.
  if (!table.fit.is_close) return look_up_each_level(table.plain, codes, format, count, out);
  const avx2::FittedLevelLookup look_up(table.fit, format);
  for (int start = 0; start < count; start += kBlock, codes += kBlock, out += kBlock) {
    prefetch(upcoming + start);
    const u64 first = look_up(codes, out), second = look_up(codes + 32, out + 32);
    for (u64 doubts = first | second << 32; doubts; doubts &= doubts - 1)
      out[lowest_bit(doubts)] = table.plain[code_of(codes[lowest_bit(doubts)], format)];
  }
}

}  // namespace

void use_avx2(RowKernels& rows) {
  VectorRows<Avx2>::install(rows, "avx2");
  install_plain_rows(rows);
  rows.look_up_deep_levels = look_up_deep_levels;
  rows.warp = warp_row_avx2;
}

}  // namespace dmd
