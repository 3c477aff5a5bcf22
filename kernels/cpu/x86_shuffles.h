// Byte-shuffle controls for one 128-bit lane, shared by AVX2 and AVX-512.
#pragma once

#include <immintrin.h>

namespace dmd {

// In 48 bytes of RGB held as three lanes, a color fills other byte positions in each lane. So two
// blends collect it in one lane, and this shuffle puts it in order.
static inline __m128i color_order(int color) {
  const __m128i red = _mm_setr_epi8(0, 3, 6, 9, 12, 15, 2, 5, 8, 11, 14, 1, 4, 7, 10, 13);
  return _mm_and_si128(_mm_add_epi8(red, _mm_set1_epi8(char(color))), _mm_set1_epi8(15));
}

// The inverse of color_order.
static inline __m128i packed_order(int color) {
  const __m128i red = _mm_setr_epi8(0, 11, 6, 1, 12, 7, 2, 13, 8, 3, 14, 9, 4, 15, 10, 5);
  return _mm_and_si128(_mm_add_epi8(red, _mm_set1_epi8(char(5 * color))), _mm_set1_epi8(15));
}

// The leftmost mirror is a byte's top bit, but a mask's lowest bit is the first byte.
static inline __m128i reverse_eights() {
  return _mm_setr_epi8(7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8);
}

static inline __m128i interleave_halves() {
  return _mm_setr_epi8(0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15);
}

}  // namespace dmd
