// The warp kernel for AVX2, which AVX-512 uses too. A vector is an octet of pixels.
#pragma once

#include <immintrin.h>

#include "plain_rows.h"

namespace dmd {
namespace {

// BoxSide for each pixel of an octet.
struct BoxSides {
  __m256i start, size, inverse_size;

  BoxSides(int first_start, int step, int own_size, int pixels, int position_mask)
      : size(_mm256_set1_epi32(own_size)),
        inverse_size(_mm256_set1_epi32(inverse_of_size(own_size))) {
    const __m256i steps =
        _mm256_mullo_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(step));
    start = _mm256_max_epi32(_mm256_add_epi32(_mm256_set1_epi32(first_start), steps),
                             _mm256_setzero_si256());
    start = _mm256_min_epi32(start, _mm256_set1_epi32((pixels << kPositionBits) - own_size));
    start = _mm256_and_si256(start, _mm256_set1_epi32(position_mask));
  }

  // The weight of a box's first stretch of this length.
  __m256i weight_of(__m256i length) const {
    const __m256i scaled = _mm256_mullo_epi32(_mm256_min_epi32(length, size), inverse_size);
    return _mm256_min_epi32(_mm256_srli_epi32(scaled, 28 - kTapBits),
                            _mm256_set1_epi32(1 << kTapBits));
  }
};

// Each half of the octet picks its four taps from two loads of eight words.
template <int kChannels>
void warp_narrow_octet(const WarpRow& row, const WarpOctet& octet, const LightRing& in, int x,
                       i16* const* out) {
  const BoxSides across(octet.left, octet.step_x, octet.width, row.columns, row.position_mask);
  const BoxSides down(octet.top, octet.step_y, octet.height, row.rows, row.position_mask);
  const __m256i pixel = _mm256_set1_epi32(1 << kPositionBits);
  const __m256i half = _mm256_set1_epi32(1 << (kTapBits - 1));

  const __m256i firsts = _mm256_srli_epi32(across.start, kPositionBits);
  const __m256i bases =
      _mm256_min_epi32(_mm256_shuffle_epi32(firsts, 0x00), _mm256_shuffle_epi32(firsts, 0xFF));
  const __m256i controls = _mm256_add_epi32(
      _mm256_mullo_epi32(_mm256_sub_epi32(firsts, bases), _mm256_set1_epi32(0x02020202)),
      _mm256_set1_epi32(0x03020100));
  const int low_base = _mm256_extract_epi32(bases, 0), high_base = _mm256_extract_epi32(bases, 4);

  __m256i through[3],
      length = _mm256_sub_epi32(_mm256_slli_epi32(firsts, kPositionBits), across.start);
  for (__m256i& weight : through)
    weight = across.weight_of(length = _mm256_add_epi32(length, pixel));
  const auto pair = [](__m256i before, __m256i first, __m256i second) {
    return _mm256_or_si256(_mm256_sub_epi32(first, before),
                           _mm256_slli_epi32(_mm256_sub_epi32(second, first), 16));
  };
  const __m256i weights[2] = {pair(_mm256_setzero_si256(), through[0], through[1]),
                              pair(through[1], through[2], _mm256_set1_epi32(1 << kTapBits))};

  const int tops[2] = {_mm256_extract_epi32(down.start, 0), _mm256_extract_epi32(down.start, 7)};
  const int last_row = (larger(tops[0], tops[1]) + octet.height - 1) >> kPositionBits;
  __m256i totals[kChannels], above = _mm256_setzero_si256();
  for (__m256i& total : totals) total = half;
  for (int y = smaller(tops[0], tops[1]) >> kPositionBits; y <= last_row; ++y) {
    length = _mm256_sub_epi32(_mm256_set1_epi32((y + 1) << kPositionBits), down.start);
    const __m256i with_row = down.weight_of(_mm256_max_epi32(length, _mm256_setzero_si256()));
    const __m256i weight = _mm256_sub_epi32(with_row, above);
    above = with_row;
    for (int channel = 0; channel < kChannels; ++channel) {
      const i16* light = ring_row(in, y, channel, kChannels);
      const auto two_taps = [&](int pair_index) {
        const auto lane = [&](int base) {
          return _mm_loadu_si128(reinterpret_cast<const __m128i*>(light + base + 2 * pair_index));
        };
        const __m256i words =
            _mm256_inserti128_si256(_mm256_castsi128_si256(lane(low_base)), lane(high_base), 1);
        return _mm256_madd_epi16(_mm256_shuffle_epi8(words, controls), weights[pair_index]);
      };
      const __m256i sum = _mm256_add_epi32(_mm256_add_epi32(two_taps(0), half), two_taps(1));
      // Both factors fit their low words, and the weight's high word is zero.
      totals[channel] = _mm256_add_epi32(
          totals[channel], _mm256_madd_epi16(_mm256_srai_epi32(sum, kTapBits), weight));
    }
  }
  for (int channel = 0; channel < kChannels; ++channel) {
    const __m256i light = _mm256_srai_epi32(totals[channel], kTapBits);
    _mm_storeu_si128(
        reinterpret_cast<__m128i*>(out[channel] + x),
        _mm_packs_epi32(_mm256_castsi256_si128(light), _mm256_extracti128_si256(light, 1)));
  }
}

inline void warp_row_avx2(const WarpRow& shared_row, const LightRing& shared_in, int count,
                          i16* const* out) {
  constexpr int kPixel = 1 << kPositionBits;
  const WarpRow row = shared_row;  // Copies, which the stores cannot alias.
  const LightRing in = shared_in;
  for (int x = 0; x < count; x += 8) {
    const WarpOctet octet = row.octets[x / 8];
    if (octet.width == 0 || octet.width > 3 * kPixel ||
        larger(octet.step_x, -octet.step_x) > 2 * kPixel)
      warp_octet(row, in, x, out);
    else if (row.channels == 3)
      warp_narrow_octet<3>(row, octet, in, x, out);
    else
      warp_narrow_octet<1>(row, octet, in, x, out);
  }
}

}  // namespace
}  // namespace dmd
