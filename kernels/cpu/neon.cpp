// The vector layer for NEON on AArch64.
#include <arm_neon.h>
#include <string.h>

#include "vector_rows.h"

namespace dmd {
namespace {

struct Neon {
  using Vec = int16x8_t;
  static constexpr ShuffleShape kShuffle = {4, 4, 8, 0x02020202, 0x03020100};
  static constexpr bool kGathers = false, kUsesFits = false;
  static constexpr int kPlaneGroup = 0;

  // Named by type, since MSVC makes all NEON vectors one type and so cannot overload on them.
  static uint8x16_t as_bytes(Vec a) { return vreinterpretq_u8_s16(a); }
  static uint16x8_t as_unsigned(Vec a) { return vreinterpretq_u16_s16(a); }
  static int32x4_t as_ints(Vec a) { return vreinterpretq_s32_s16(a); }
  static Vec of_bytes(uint8x16_t a) { return vreinterpretq_s16_u8(a); }
  static Vec of_unsigned(uint16x8_t a) { return vreinterpretq_s16_u16(a); }
  static Vec of_ints(int32x4_t a) { return vreinterpretq_s16_s32(a); }

  static Vec load(const void* from) { return of_bytes(vld1q_u8(static_cast<const u8*>(from))); }
  static void store(void* to, Vec value) { vst1q_u8(static_cast<u8*>(to), as_bytes(value)); }
  static Vec splat(int word) { return vdupq_n_s16(i16(word)); }
  static Vec splat_int(u32 value) { return of_ints(vdupq_n_s32(int(value))); }
  static Vec splat_byte(u8 byte) { return of_bytes(vdupq_n_u8(byte)); }
  static Vec is_zero_byte(Vec a) { return of_bytes(vqsubq_u8(vdupq_n_u8(1), as_bytes(a))); }

  // Arithmetic on 16-bit words, signed unless the name says otherwise.
  static Vec bit_and(Vec a, Vec b) { return vandq_s16(a, b); }
  static Vec bit_or(Vec a, Vec b) { return vorrq_s16(a, b); }
  static Vec bit_xor(Vec a, Vec b) { return veorq_s16(a, b); }
  static Vec add(Vec a, Vec b) { return of_unsigned(vaddq_u16(as_unsigned(a), as_unsigned(b))); }
  static Vec add_saturating(Vec a, Vec b) { return vqaddq_s16(a, b); }
  static Vec add_saturating_unsigned(Vec a, Vec b) {
    return of_unsigned(vqaddq_u16(as_unsigned(a), as_unsigned(b)));
  }
  static Vec subtract_saturating(Vec a, Vec b) { return vqsubq_s16(a, b); }
  static Vec average_unsigned(Vec a, Vec b) {
    return of_unsigned(vrhaddq_u16(as_unsigned(a), as_unsigned(b)));
  }
  static Vec multiply(Vec a, Vec b) {
    return of_unsigned(vmulq_u16(as_unsigned(a), as_unsigned(b)));
  }
  static Vec multiply_high(Vec a, Vec b) {
    const uint32x4_t low = vmull_u16(vget_low_u16(as_unsigned(a)), vget_low_u16(as_unsigned(b)));
    const uint32x4_t high = vmull_high_u16(as_unsigned(a), as_unsigned(b));
    return vuzp2q_s16(vreinterpretq_s16_u32(low), vreinterpretq_s16_u32(high));
  }
  static Vec multiply_q15(Vec a, Vec b) { return vqrdmulhq_s16(a, b); }
  static Vec minimum(Vec a, Vec b) { return vminq_s16(a, b); }
  static Vec maximum(Vec a, Vec b) { return vmaxq_s16(a, b); }
  static Vec shift_left(Vec a, int bits) { return vshlq_s16(a, splat(bits)); }
  static Vec shift_right(Vec a, int bits) {
    return of_unsigned(vshlq_u16(as_unsigned(a), splat(-bits)));
  }
  static Vec shift_right_signed(Vec a, int bits) { return vshlq_s16(a, splat(-bits)); }
  static Vec narrow(Vec first, Vec second) {
    return of_bytes(vuzp1q_u8(as_bytes(first), as_bytes(second)));
  }

  static Vec load_words(const u8* from) { return of_unsigned(vmovl_u8(vld1_u8(from))); }
  static Vec load_words(const u16* from) { return load(from); }

  static void load_pairs(const u8* from, Vec& even, Vec& odd) {
    even = bit_and(load(from), splat(0xFF));
    odd = shift_right(load(from), 8);
  }
  static void load_pairs(const u16* from, Vec& even, Vec& odd) {
    even = vuzp1q_s16(load(from), load(from + 8));
    odd = vuzp2q_s16(load(from), load(from + 8));
  }
  static void store_pairs(u8* to, Vec even, Vec odd) {
    uint8x8x2_t pairs;
    pairs.val[0] = vqmovun_s16(even);
    pairs.val[1] = vqmovun_s16(odd);
    vst2_u8(to, pairs);
  }
  static void store_pairs(u16* to, Vec even, Vec odd) {
    store(to, vzip1q_s16(even, odd));
    store(to + 8, vzip2q_s16(even, odd));
  }

  static void load_triples(const u8* from, Vec& r, Vec& g, Vec& b) {
    const uint8x16x3_t rgb = vld3q_u8(from);
    r = of_bytes(rgb.val[0]);
    g = of_bytes(rgb.val[1]);
    b = of_bytes(rgb.val[2]);
  }

  static void store_triples(u8* to, Vec r, Vec g, Vec b) {
    uint8x16x3_t rgb;
    rgb.val[0] = as_bytes(r);
    rgb.val[1] = as_bytes(g);
    rgb.val[2] = as_bytes(b);
    vst3q_u8(to, rgb);
  }

  static void arrange_table(ByteTable&) {}

  struct ByteLookup {
    uint8x16x4_t quarters[4];
    explicit ByteLookup(const ByteTable& table) {
      for (int part = 0; part < 4; ++part) quarters[part] = vld1q_u8_x4(table.plain + 64 * part);
    }
    Vec operator()(Vec codes) const {
      // A lookup gives 0 for an index past its 64 entries.
      const auto look_up = [&](int part) {
        return vqtbl4q_u8(quarters[part], veorq_u8(as_bytes(codes), vdupq_n_u8(u8(64 * part))));
      };
      return of_bytes(vorrq_u8(vorrq_u8(look_up(0), look_up(1)), vorrq_u8(look_up(2), look_up(3))));
    }
  };

  struct WordLookup {
    ByteLookup low, high;
    explicit WordLookup(const WordTable& table) : low(table.low_high[0]), high(table.low_high[1]) {}
    void operator()(const u8* codes, i16* out) const {
      const uint8x16_t lows = as_bytes(low(load(codes))), highs = as_bytes(high(load(codes)));
      store(out, of_bytes(vzip1q_u8(lows, highs)));
      store(out + 8, of_bytes(vzip2q_u8(lows, highs)));
    }
  };

  template <Reach kReach>
  static Vec pick_pairs(const i16* row, const int* bases, Vec control) {
    if constexpr (kReach == Reach::kOneVector) {
      return of_bytes(vqtbl1q_u8(as_bytes(load(row + bases[0])), as_bytes(control)));
    } else if constexpr (kReach == Reach::kTwoVectors) {
      const uint8x16x2_t window = vld1q_u8_x2(reinterpret_cast<const u8*>(row + bases[0]));
      return of_bytes(vqtbl2q_u8(window, as_bytes(control)));
    } else {
      u32 starts[4], pairs[4];
      store(starts, control);
      for (int lane = 0; lane < 4; ++lane) memcpy(pairs + lane, row + starts[lane], 4);
      return load(pairs);
    }
  }

  static Vec add_pair_taps(Vec sums, Vec pairs, Vec weights) {
    const int32x4_t low = vmull_s16(vget_low_s16(pairs), vget_low_s16(weights));
    return of_ints(vaddq_s32(as_ints(sums), vpaddq_s32(low, vmull_high_s16(pairs, weights))));
  }
  static void add_row_taps(Vec& low, Vec& high, Vec first, Vec second, Vec weights) {
    const int32x4_t low_sums = vmlal_laneq_s16(as_ints(low), vget_low_s16(first), weights, 0);
    const int32x4_t high_sums = vmlal_high_laneq_s16(as_ints(high), first, weights, 0);
    low = of_ints(vmlal_laneq_s16(low_sums, vget_low_s16(second), weights, 1));
    high = of_ints(vmlal_high_laneq_s16(high_sums, second, weights, 1));
  }
  static Vec finish_row_taps(Vec low, Vec high) {
    return vqshrn_high_n_s32(vqshrn_n_s32(as_ints(low), kTapBits), as_ints(high), kTapBits);
  }
  static Vec finish_pair_taps(Vec first, Vec second) { return finish_row_taps(first, second); }

  // Swaps the bits of `left` under `mask` for those of `right` that lie kDistance higher.
  template <int kDistance>
  static void swap_bits(uint8x8_t& left, uint8x8_t& right, u8 mask) {
    const uint8x8_t kept = left, low = vdup_n_u8(mask);
    left = vbsl_u8(low, vshr_n_u8(right, kDistance), left);
    right = vbsl_u8(low, right, vshl_n_u8(kept, kDistance));
  }

  // Vector n starts with every byte's n-th mirror; an 8x8 bit transpose leaves bit 7 - n in it.
  static void slice_block(const u8* levels, int bits, u8* planes, std::size_t plane_bytes) {
    const uint8x16x4_t fours = vld4q_u8(levels);
    uint8x8_t rows[8];
    for (int n = 0; n < 4; ++n) {
      rows[n] = vmovn_u16(vreinterpretq_u16_u8(fours.val[n]));
      rows[n + 4] = vshrn_n_u16(vreinterpretq_u16_u8(fours.val[n]), 8);
    }
    for (int n = 0; n < 4; ++n) swap_bits<4>(rows[n], rows[n + 4], 0x0F);
    for (int n = 0; n < 4; ++n) swap_bits<2>(rows[n + (n & 2)], rows[n + (n & 2) + 2], 0x33);
    for (int n = 0; n < 4; ++n) swap_bits<1>(rows[2 * n], rows[2 * n + 1], 0x55);
    for (int bit = 0; bit < 8; ++bit)
      if (bit < bits) vst1_u8(planes + bit * plane_bytes, rows[7 - bit]);
  }

  // A byte of 0 or 1 for each bit, top bit first.
  static Vec load_bits(const u8* from) {
    const uint8x16_t spread = vcombine_u8(vld1_dup_u8(from), vld1_dup_u8(from + 1));
    const uint8x16_t own_bit = vreinterpretq_u8_u64(vdupq_n_u64(0x0102040810204080));
    return of_bytes(vminq_u8(vandq_u8(spread, own_bit), vdupq_n_u8(1)));
  }

  static Vec add_byte_sums(Vec sums, Vec bytes) {
    return vreinterpretq_s16_u32(
        vpadalq_u16(vreinterpretq_u32_s16(sums), vpaddlq_u8(as_bytes(bytes))));
  }

  static void add_weighted(u64* sums, const u16* words, u32 weight, int shift) {
    for (int x = 0; x < 8; x += 4) {
      const uint32x4_t four = vshlq_u32(vmovl_u16(vld1_u16(words + x)), vdupq_n_s32(shift));
      const uint64x2_t low = vreinterpretq_u64_s16(load(sums + x));
      const uint64x2_t high = vreinterpretq_u64_s16(load(sums + x + 2));
      store(sums + x, vreinterpretq_s16_u64(vmlal_n_u32(low, vget_low_u32(four), weight)));
      store(sums + x + 2, vreinterpretq_s16_u64(vmlal_high_n_u32(high, four, weight)));
    }
  }
};

}  // namespace

void use_neon(RowKernels& rows) { VectorRows<Neon>::install(rows, "neon"); }

}  // namespace dmd
