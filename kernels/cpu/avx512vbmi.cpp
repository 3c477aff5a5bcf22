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
  static Vec in_turn(Vec a, Vec b, Vec c) {
    const __mmask64 at1 = 0x2492492492492492ull, at2 = at1 << 1;
    return _mm512_mask_blend_epi8(at2, _mm512_mask_blend_epi8(at1, a, b), c);
  }

  static void load_triples(const u8* from, Vec& r, Vec& g, Vec& b) {
    const Vec first = load(from), second = load(from + 64), third = load(from + 128);
    r = permute(kColorOrder<0>, in_turn(first, third, second));
    g = permute(kColorOrder<1>, in_turn(second, first, third));
    b = permute(kColorOrder<2>, in_turn(third, second, first));
  }

  static void store_triples(u8* to, Vec r, Vec g, Vec b) {
    r = permute(kPackedOrder<0>, r);
    g = permute(kPackedOrder<1>, g);
    b = permute(kPackedOrder<2>, b);
    store(to, in_turn(r, g, b));
    store(to + 64, in_turn(g, b, r));
    store(to + 128, in_turn(b, r, g));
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
    explicit WordLookup(const ByteTable low_high[2]) : low(low_high[0]), high(low_high[1]) {}
    void operator()(const u8* codes, i16* out) const {
      const Vec laced = lace(load(codes));
      const Vec lows = low(laced), highs = high(laced);
      store(out, _mm512_unpacklo_epi8(lows, highs));
      store(out + 32, _mm512_unpackhi_epi8(lows, highs));
    }
  };
};

using Shared = VectorRows<Vbmi>;

// Eight blocks make one vector of each plane.
constexpr int kGroup = 8 * kBlock;

// In each eight bytes, bit b of byte n becomes bit 7 - n of byte b.
Vec turn_bits(Vec bytes) {
  return _mm512_gf2p8affine_epi64_epi8(_mm512_set1_epi64(i64(0x8040201008040201ull)), bytes, 0);
}

// Undoes turn_bits, given each eight bytes in reverse order.
Vec turn_bits_back(Vec bytes) {
  return _mm512_gf2p8affine_epi64_epi8(_mm512_set1_epi64(0x0102040810204080ll), bytes, 0);
}

// Of eight vectors of eight 64-bit words.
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

// Fills words[bit] from the levels of up to eight blocks.
template <class Levels>
inline void slice_group(Levels levels_at, int x, int blocks, Vec words[8]) {
  for (int block = 0; block < 8; ++block)
    words[block] = block < blocks
                       ? Vbmi::permute(kTransposed, turn_bits(levels_at(x + block * kBlock)))
                       : _mm512_setzero_si512();
  transpose(words);
}

template <class Levels>
void slice_groups(Levels levels_at, int bits, int count, u8* planes, std::size_t plane_bytes) {
  for_each_group(count, [&](int x, int blocks, __mmask8 present) {
    Vec words[8];
    slice_group(levels_at, x, blocks, words);
    for (int bit = 0; bit < 8; ++bit) {
      if (bit >= bits) break;
      u8* out = planes + bit * plane_bytes + x / 8;
      prefetch(reinterpret_cast<Address>(out) + Shared::kAheadBytes);
      _mm512_mask_storeu_epi64(out, present, words[bit]);
    }
  });
}

void slice(const u8* levels, int bits, int count, u8* planes, std::size_t plane_bytes) {
  slice_groups([=](int x) { return Vbmi::load(levels + x); }, bits, count, planes, plane_bytes);
}

// Gives the levels of codes, and keeps their sum.
class SummedLookup {
 public:
  explicit SummedLookup(const ByteTable& table) : look_up_(table) {}
  Vec operator()(Vec codes) {
    const Vec levels = look_up_(codes);
    sums_ = Vbmi::add_byte_sums(sums_, levels);
    return levels;
  }
  u64 total() const { return u64(_mm512_reduce_add_epi64(sums_)); }

 private:
  const Vbmi::ByteLookup look_up_;
  Vec sums_ = _mm512_setzero_si512();
};

u64 slice_codes(const ByteTable& table, const u8* codes, int count, u8* planes,
                std::size_t plane_bytes, Address upcoming) {
  SummedLookup look_up(table);
  const auto levels_at = [&](int x) {
    prefetch(upcoming + x);
    return look_up(Vbmi::load(codes + x));
  };
  slice_groups(levels_at, 8, count, planes, plane_bytes);
  return look_up.total();
}

// Two cache lines of each plane. One, or more than two, measured slower.
constexpr int kStreamedPixels = 2 * kGroup;

template <int kColor, bool kStreams>
inline u64 slice_color(const ByteTable& table, const u8* packed, int count, u8* planes,
                       std::size_t plane_bytes) {
  SummedLookup look_up(table);
  const auto levels_at = [&](int x) {
    Vec rgb[3];
    Vbmi::load_triples(packed + 3 * x, rgb[0], rgb[1], rgb[2]);
    return look_up(rgb[kColor]);
  };
  planes += 8 * kColor * plane_bytes;
  if constexpr (kStreams) {
    for (int x = 0; x < count; x += kGroup) {
      Vec words[8];
      slice_group(levels_at, x, 8, words);
      for (int bit = 0; bit < 8; ++bit)
        _mm512_stream_si512(reinterpret_cast<Vec*>(planes + bit * plane_bytes + x / 8), words[bit]);
    }
  } else {
    slice_groups(levels_at, 8, count, planes, plane_bytes);
  }
  return look_up.total();
}

template <bool kStreams>
void slice_colors(const ByteTable& table, const u8* packed, int count, u8* planes,
                  std::size_t plane_bytes, u64 totals[3]) {
  totals[0] += slice_color<0, kStreams>(table, packed, count, planes, plane_bytes);
  totals[1] += slice_color<1, kStreams>(table, packed, count, planes, plane_bytes);
  totals[2] += slice_color<2, kStreams>(table, packed, count, planes, plane_bytes);
}

// A streaming store spares reading the line that it replaces, which is a third of all traffic. It
// must fill a whole line, so the pixels before the first line and after the last go the usual way.
void stream_rgb8(const ByteTable& table, const u8* packed, std::size_t count, u8* planes,
                 std::size_t plane_bytes, u64 totals[3]) {
  for (std::size_t x = 0; x < count;) {
    const std::size_t to_boundary =
        kStreamedPixels - (reinterpret_cast<Address>(planes) * 8 + x) % kStreamedPixels;
    const int pixels = int(count - x < to_boundary ? count - x : to_boundary);
    if (pixels == kStreamedPixels)
      slice_colors<true>(table, packed + 3 * x, pixels, planes + x / 8, plane_bytes, totals);
    else
      slice_colors<false>(table, packed + 3 * x, pixels, planes + x / 8, plane_bytes, totals);
    x += std::size_t(pixels);
  }
  _mm_sfence();
}

void unslice(const u8* planes, std::size_t plane_bytes, int bits, int count, u8* levels) {
  for_each_group(count, [=](int x, int blocks, __mmask8 present) {
    Vec words[8] = {};
    for (int bit = 0; bit < bits; ++bit) {
      const u8* in = planes + bit * plane_bytes + x / 8;
      prefetch(reinterpret_cast<Address>(in) + Shared::kAheadBytes);
      words[bit] = _mm512_maskz_loadu_epi64(present, in);
    }
    transpose(words);
    for (int block = 0; block < blocks; ++block)
      Vbmi::store(levels + x + block * kBlock,
                  turn_bits_back(Vbmi::permute(kTransposedTopFirst, words[block])));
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
  rows.stream_rgb8 = stream_rgb8;
  rows.unslice = unslice;
}

}  // namespace dmd
