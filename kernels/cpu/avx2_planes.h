// Levels to eight planes and back for AVX2, 256 mirrors at a time, which is a vector of each plane.
//
// Two transposes, one of bytes and one of bits, take half as long as a movemask for each plane.
#pragma once

#include "avx2_lookups.h"

namespace dmd {
namespace {
namespace avx2 {

// Of an 8x8 matrix of words, in each lane.
DMD_INLINE void transpose_words(Vec rows[8]) {
  for (int round = 0; round < 3; ++round) {
    Vec mixed[8];
    for (int at = 0; at < 4; ++at) {
      mixed[2 * at] = _mm256_unpacklo_epi16(rows[at], rows[at + 4]);
      mixed[2 * at + 1] = _mm256_unpackhi_epi16(rows[at], rows[at + 4]);
    }
    for (int at = 0; at < 8; ++at) rows[at] = mixed[at];
  }
}

template <int kDistance, int kMask>
DMD_INLINE void swap_bits(Vec rows[8]) {
  for (int pair = 0; pair < 4; ++pair) {
    Vec &first = rows[pair + (pair & -kDistance)], &second = (&first)[kDistance];
    const Vec differences = _mm256_and_si256(
        _mm256_xor_si256(_mm256_srli_epi16(first, kDistance), second), bytes(kMask));
    second = _mm256_xor_si256(second, differences);
    first = _mm256_xor_si256(first, _mm256_slli_epi16(differences, kDistance));
  }
}

// In each byte, bit b of row n becomes bit n of row b.
DMD_INLINE void transpose_bits(Vec rows[8]) {
  swap_bits<1, 0x55>(rows);
  swap_bits<2, 0x33>(rows);
  swap_bits<4, 0x0F>(rows);
}

DMD_INLINE void slice_group(const u8* levels, u8* planes, std::size_t plane_bytes) {
  // A lane holds two octets. Word n gets the mirror of each that goes to bit n.
  const Vec order = _mm256_broadcastsi128_si256(
      _mm_setr_epi8(7, 15, 6, 14, 5, 13, 4, 12, 3, 11, 2, 10, 1, 9, 0, 8));
  const auto* lanes = reinterpret_cast<const __m128i*>(levels);
  Vec rows[8];
  for (int at = 0; at < 8; ++at)
    rows[at] = pick(_mm256_inserti128_si256(_mm256_castsi128_si256(_mm_loadu_si128(lanes + at)),
                                            _mm_loadu_si128(lanes + 8 + at), 1),
                    order);
  transpose_words(rows);
  transpose_bits(rows);
  for (int bit = 0; bit < 8; ++bit)
    _mm256_storeu_si256(reinterpret_cast<Vec*>(planes + bit * plane_bytes), rows[bit]);
}

DMD_INLINE void unslice_group(const u8* planes, std::size_t plane_bytes, u8* levels) {
  const Vec order = _mm256_broadcastsi128_si256(
      _mm_setr_epi8(14, 12, 10, 8, 6, 4, 2, 0, 15, 13, 11, 9, 7, 5, 3, 1));
  auto* lanes = reinterpret_cast<__m128i*>(levels);
  Vec rows[8];
  for (int bit = 0; bit < 8; ++bit)
    rows[bit] = _mm256_loadu_si256(reinterpret_cast<const Vec*>(planes + bit * plane_bytes));
  transpose_bits(rows);
  transpose_words(rows);
  for (int at = 0; at < 8; ++at) {
    const Vec octets = pick(rows[at], order);
    _mm_storeu_si128(lanes + at, _mm256_castsi256_si128(octets));
    _mm_storeu_si128(lanes + 8 + at, _mm256_extracti128_si256(octets, 1));
  }
}

}  // namespace avx2
}  // namespace
}  // namespace dmd
