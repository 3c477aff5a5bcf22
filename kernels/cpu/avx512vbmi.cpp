// What byte permutes (VBMI) and bit-matrix products (GFNI) improve on in avx512.cpp, which
// supplies every other kernel. Ice Lake, Zen 4 and later have both.
#include "avx512.h"

namespace dmd {
namespace {

using Vec = Avx512::Vec;

struct alignas(64) ByteOrder {
  u8 from[64];
};

template <class Source>
constexpr ByteOrder order_of(Source source) {
  ByteOrder order = {};
  for (int to = 0; to < 64; ++to) order.from[to] = u8(source(to) % 64);
  return order;
}

// In 192 bytes of RGB held as three vectors, a color fills other positions in each. So two blends
// collect it in one vector, and a permute puts it in order. 43 is the inverse of 3, modulo 64.
template <int kColor>
constexpr ByteOrder kColorOrder = order_of([](int pixel) { return 3 * pixel + kColor; });
template <int kColor>
constexpr ByteOrder kPackedOrder = order_of([](int at) { return 43 * (at + 64 - kColor); });
constexpr ByteOrder kTransposed = order_of([](int at) { return at % 8 * 8 + at / 8; });
constexpr ByteOrder kTransposedTopFirst =
    order_of([](int at) { return (7 - at % 8) * 8 + at / 8; });

struct Vbmi : Avx512 {
  static Vec permute(const ByteOrder& order, Vec bytes) {
    return _mm512_permutexvar_epi8(load(order.from), bytes);
  }

  // Byte n of the whole vector, not of each lane, comes from argument n % 3.
  static Vec blend_every_third(Vec a, Vec b, Vec c) {
    const __mmask64 at1 = 0x2492492492492492ull, at2 = at1 << 1;
    return _mm512_mask_blend_epi8(at2, _mm512_mask_blend_epi8(at1, a, b), c);
  }

  static void load_triples(const u8* from, Vec& r, Vec& g, Vec& b) {
    const Vec first = load(from), second = load(from + 64), third = load(from + 128);
    r = permute(kColorOrder<0>, blend_every_third(first, third, second));
    g = permute(kColorOrder<1>, blend_every_third(second, first, third));
    b = permute(kColorOrder<2>, blend_every_third(third, second, first));
  }

  static void store_triples(u8* to, Vec r, Vec g, Vec b) {
    r = permute(kPackedOrder<0>, r);
    g = permute(kPackedOrder<1>, g);
    b = permute(kPackedOrder<2>, b);
    store(to, blend_every_third(r, g, b));
    store(to + 64, blend_every_third(g, b, r));
    store(to + 128, blend_every_third(b, r, g));
  }

  struct ByteLookup {
    Vec quarters[4];
    explicit ByteLookup(const ByteTable& table) {
      for (int part = 0; part < 4; ++part) quarters[part] = load(table.plain + 64 * part);
    }
    Vec operator()(Vec codes) const {
      return _mm512_mask_blend_epi8(_mm512_movepi8_mask(codes),
                                    _mm512_permutex2var_epi8(quarters[0], codes, quarters[1]),
                                    _mm512_permutex2var_epi8(quarters[2], codes, quarters[3]));
    }
  };

  struct WordLookup {
    const ByteLookup low, high;
    explicit WordLookup(const WordTable& table) : low(table.low_high[0]), high(table.low_high[1]) {}
    void operator()(const u8* codes, i16* out) const {
      const Vec ordered = order_for_unpack(load(codes));
      const Vec lows = low(ordered), highs = high(ordered);
      store(out, _mm512_unpacklo_epi8(lows, highs));
      store(out + 32, _mm512_unpackhi_epi8(lows, highs));
    }
  };
};

using Shared = VectorRows<Vbmi>;

// Eight blocks make one vector of each plane.
constexpr int kGroup = 8 * kBlock;

// In each eight bytes, bit b of byte n becomes bit 7 - n of byte b.
Vec plane_bytes_from_levels(Vec bytes) {
  return _mm512_gf2p8affine_epi64_epi8(_mm512_set1_epi64(i64(0x8040201008040201ull)), bytes, 0);
}

// Undoes plane_bytes_from_levels, given each eight bytes in reverse order.
Vec levels_from_plane_bytes(Vec bytes) {
  return _mm512_gf2p8affine_epi64_epi8(_mm512_set1_epi64(0x0102040810204080ll), bytes, 0);
}

// Transposes an 8x8 matrix of 64-bit words.
inline void transpose(Vec rows[8]) {
  Vec twos[8], fours[8];
  for (int at = 0; at < 8; at += 2) {
    twos[at] = _mm512_unpacklo_epi64(rows[at], rows[at + 1]);
    twos[at + 1] = _mm512_unpackhi_epi64(rows[at], rows[at + 1]);
  }
  for (int pair = 0; pair < 4; ++pair) {
    const int at = pair + (pair & 2);
    fours[at] = _mm512_shuffle_i64x2(twos[at], twos[at + 2], 0x88);
    fours[at + 2] = _mm512_shuffle_i64x2(twos[at], twos[at + 2], 0xDD);
  }
  for (int at = 0; at < 4; ++at) {
    rows[at] = _mm512_shuffle_i64x2(fours[at], fours[at + 4], 0x88);
    rows[at + 4] = _mm512_shuffle_i64x2(fours[at], fours[at + 4], 0xDD);
  }
}

// Calls visit(x, blocks, a mask with a bit for each block) for each group.
template <class Visit>
void for_each_group(int count, Visit visit) {
  for (int x = 0; x < count; x += kGroup) {
    const int blocks = (count - x < kGroup ? count - x : kGroup) / kBlock;
    visit(x, blocks, __mmask8((1 << blocks) - 1));
  }
}

template <class Levels>
void slice_groups(Levels levels_at, int bits, int count, u8* planes, std::size_t plane_bytes) {
  for_each_group(count, [&](int x, int blocks, __mmask8 present) {
    Vec words[8];
    for (int block = 0; block < 8; ++block)
      words[block] =
          block < blocks
              ? Vbmi::permute(kTransposed, plane_bytes_from_levels(levels_at(x + block * kBlock)))
              : _mm512_setzero_si512();
    transpose(words);
    for (int bit = 0; bit < 8; ++bit) {
      if (bit >= bits) break;
      u8* out = planes + bit * plane_bytes + x / 8;
      prefetch(reinterpret_cast<Address>(out) + kPlaneAheadBytes);
      _mm512_mask_storeu_epi64(out, present, words[bit]);
    }
  });
}

void slice(const u8* levels, int bits, int count, u8* planes, std::size_t plane_bytes) {
  slice_groups([=](int x) { return Vbmi::load(levels + x); }, bits, count, planes, plane_bytes);
}

u64 slice_codes(const ByteTable& table, const u8* codes, int count, u8* planes,
                std::size_t plane_bytes, Address upcoming) {
  const Vbmi::ByteLookup look_up(table);
  Vec sums = _mm512_setzero_si512();
  const auto levels_at = [&](int x) {
    prefetch(upcoming + x);
    const Vec levels = look_up(Vbmi::load(codes + x));
    sums = Vbmi::add_byte_sums(sums, levels);
    return levels;
  };
  slice_groups(levels_at, 8, count, planes, plane_bytes);
  return u64(_mm512_reduce_add_epi64(sums));
}

void unslice(const u8* planes, std::size_t plane_bytes, int bits, int count, u8* levels) {
  for_each_group(count, [=](int x, int blocks, __mmask8 present) {
    Vec words[8] = {};
    for (int bit = 0; bit < bits; ++bit) {
      const u8* in = planes + bit * plane_bytes + x / 8;
      prefetch(reinterpret_cast<Address>(in) + kPlaneAheadBytes);
      words[bit] = _mm512_maskz_loadu_epi64(present, in);
    }
    transpose(words);
    for (int block = 0; block < blocks; ++block)
      Vbmi::store(levels + x + block * kBlock,
                  levels_from_plane_bytes(Vbmi::permute(kTransposedTopFirst, words[block])));
  });
}

}  // namespace

void use_avx512vbmi(RowKernels& rows) {
  rows.name = "avx512vbmi";
  rows.split_rgb8 = Shared::split_rgb8;
  rows.merge_rgb8 = Shared::merge_rgb8;
  rows.look_up_bytes = Shared::look_up_bytes;
  rows.look_up_words = Shared::look_up_words;
  rows.slice = slice;
  rows.slice_codes = slice_codes;
  rows.unslice = unslice;
  rows.tally_codes = Shared::tally_codes;
}

}  // namespace dmd
