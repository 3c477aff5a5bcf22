// Stands in for the compiler's <immintrin.h>, so that the x86 kernels run unchanged on any
// processor. SIMDe supplies most intrinsics. Those that its version 0.7.4 lacks follow here.
#pragma once

#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#include <simde/x86/gfni.h>

#include <cstdint>
#include <cstring>

#define __mmask8 simde__mmask8
#define __mmask32 simde__mmask32
#define __mmask64 simde__mmask64

namespace simde_gaps {

template <class T, class Vector>
T element(const Vector& vector, int index) {
  T value;
  std::memcpy(&value, reinterpret_cast<const char*>(&vector) + index * int(sizeof(T)),
              sizeof value);
  return value;
}

// The vector whose element n, of type T, is make(n).
template <class T, class Make>
__m512i vector_of(Make make) {
  T elements[64 / sizeof(T)];
  for (int index = 0; index < int(64 / sizeof(T)); ++index) elements[index] = T(make(index));
  return simde_mm512_loadu_si512(elements);
}

inline __m512i cvtepu8_epi16(__m256i a) {
  return vector_of<uint16_t>([&](int n) { return element<uint8_t>(a, n); });
}

inline __m512i cvtepu16_epi64(__m128i a) {
  return vector_of<uint64_t>([&](int n) { return element<uint16_t>(a, n); });
}

inline __m512i mulhi_epu16(__m512i a, __m512i b) {
  return vector_of<uint16_t>(
      [&](int n) { return uint32_t(element<uint16_t>(a, n)) * element<uint16_t>(b, n) >> 16; });
}

inline __m512i srai_epi32(__m512i a, int bits) {
  return vector_of<int32_t>([&](int n) { return element<int32_t>(a, n) >> bits; });
}

inline __m512i i32gather_epi32(__m512i indices, const void* base, int scale) {
  return vector_of<int32_t>([&](int n) {
    return element<int32_t>(static_cast<const char*>(base)[element<int32_t>(indices, n) * scale],
                            0);
  });
}

// The result's low two 128-bit lanes come from `a`, and its high two from `b`.
inline __m512i shuffle_i64x2(__m512i a, __m512i b, int lanes) {
  return vector_of<uint64_t>(
      [&](int n) { return element<uint64_t>(n < 4 ? a : b, 2 * (lanes >> (n & 6) & 3) + n % 2); });
}

inline __m512i maskz_loadu_epi64(__mmask8 mask, const void* from) {
  return vector_of<uint64_t>([&](int n) {
    return mask >> n & 1 ? element<uint64_t>(*static_cast<const char*>(from), n) : 0;
  });
}

inline void mask_storeu_epi64(void* to, __mmask8 mask, __m512i a) {
  for (int n = 0; n < 8; ++n) {
    const uint64_t word = element<uint64_t>(a, n);
    if (mask >> n & 1) std::memcpy(static_cast<char*>(to) + 8 * n, &word, 8);
  }
}

inline int64_t reduce_add_epi64(__m512i a) {
  uint64_t sum = 0;
  for (int n = 0; n < 8; ++n) sum += element<uint64_t>(a, n);
  return int64_t(sum);
}

}  // namespace simde_gaps

// A later SIMDe may have some of them. These are used all the same, so every host tests alike.
#undef _mm512_cvtepu8_epi16
#define _mm512_cvtepu8_epi16 simde_gaps::cvtepu8_epi16
#undef _mm512_cvtepu16_epi64
#define _mm512_cvtepu16_epi64 simde_gaps::cvtepu16_epi64
#undef _mm512_mulhi_epu16
#define _mm512_mulhi_epu16 simde_gaps::mulhi_epu16
#undef _mm512_srai_epi32
#define _mm512_srai_epi32 simde_gaps::srai_epi32
#undef _mm512_i32gather_epi32
#define _mm512_i32gather_epi32 simde_gaps::i32gather_epi32
#undef _mm512_shuffle_i64x2
#define _mm512_shuffle_i64x2 simde_gaps::shuffle_i64x2
#undef _mm512_maskz_loadu_epi64
#define _mm512_maskz_loadu_epi64 simde_gaps::maskz_loadu_epi64
#undef _mm512_mask_storeu_epi64
#define _mm512_mask_storeu_epi64 simde_gaps::mask_storeu_epi64
#undef _mm512_reduce_add_epi64
#define _mm512_reduce_add_epi64 simde_gaps::reduce_add_epi64

// SIMDe 0.7.4 declares this alias with the wrong number of arguments.
#undef _mm512_madd_epi16
#define _mm512_madd_epi16 simde_mm512_madd_epi16
