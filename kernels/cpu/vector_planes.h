// The kernels from levels to planes and back, over the same vector layer and under the same rules
// as vector_rows.h.
//
// A layer does any number of planes a block at a time. It may do eight faster in groups of
// kPlaneGroup mirrors; else that is 0.
#pragma once

#ifdef _MSC_VER
#include <intrin.h>
#endif

#include "rows.h"

namespace dmd {

constexpr int kPlaneAheadBytes = 256;  // How far ahead a plane is fetched: about a row.

// Prefetches into the second-level cache, which can have more lines in flight than the first.
static inline void prefetch(Address address) {
#if defined(__GNUC__)
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
#elif defined(_M_X64)
  _mm_prefetch(reinterpret_cast<const char*>(address), _MM_HINT_T1);
#else
  __prefetch(reinterpret_cast<const void*>(address));
#endif
}

template <class V>
struct VectorPlanes {
  using Vec = typename V::Vec;
  static constexpr int kBytes = sizeof(Vec), kInts = kBytes / 4;

  // Eight blocks fill a cache line of each plane, so each of them fetches ahead for one plane.
  static void fetch_ahead(const u8* planes, int x, std::size_t plane_bytes, int bits) {
    const Address at = reinterpret_cast<Address>(planes + x / 8), bit = at / 8 % 8;
    if (bits == 8 || bit < Address(bits)) prefetch(at + bit * plane_bytes + kPlaneAheadBytes);
  }

  template <int kBits>
  static void slice_bits(const u8* levels, int any_bits, int count, u8* planes,
                         std::size_t plane_bytes) {
    const int bits = kBits ? kBits : any_bits;
    int x = 0;
    if constexpr (kBits == 8 && V::kPlaneGroup > 0) {
      for (; x + V::kPlaneGroup <= count; x += V::kPlaneGroup) {
        for (int part = 0; part < V::kPlaneGroup; part += kBlock)
          fetch_ahead(planes, x + part, plane_bytes, 8);
        V::slice_group(levels + x, planes + x / 8, plane_bytes);
      }
    }
    for (; x < count; x += kBlock) {
      fetch_ahead(planes, x, plane_bytes, bits);
      V::slice_block(levels + x, kBits ? kBits : bits, planes + x / 8, plane_bytes);
    }
  }

  static void slice(const u8* levels, int bits, int count, u8* planes, std::size_t plane_bytes) {
    const auto unrolled = bits == 8 ? slice_bits<8> : bits == 2 ? slice_bits<2> : slice_bits<0>;
    unrolled(levels, bits, count, planes, plane_bytes);
  }

  // Groups would be slower here, where they compete with the lookup for the same units.
  template <class Lookup>
  static u64 slice_codes_with(const ByteTable& table, const u8* codes, int count, u8* planes,
                              std::size_t plane_bytes, Address upcoming) {
    const Lookup look_up(table);
    Vec sums = V::splat(0);
    for (int x = 0; x < count; x += kBlock) {
      fetch_ahead(planes, x, plane_bytes, 8);
      prefetch(upcoming + x);
      alignas(64) u8 levels[kBlock];
      for (int part = 0; part < kBlock; part += kBytes) {
        const Vec own = look_up(V::load(codes + x + part));
        sums = V::add_byte_sums(sums, own);
        V::store(levels + part, own);
      }
      V::slice_block(levels, 8, planes + x / 8, plane_bytes);
    }
    return total_of(sums);
  }

  static u64 slice_codes(const ByteTable& table, const u8* codes, int count, u8* planes,
                         std::size_t plane_bytes, Address upcoming) {
    if constexpr (V::kUsesFits)
      if (table.fit.exact)
        return slice_codes_with<typename V::FittedByteLookup>(table, codes, count, planes,
                                                              plane_bytes, upcoming);
    return slice_codes_with<typename V::ByteLookup>(table, codes, count, planes, plane_bytes,
                                                    upcoming);
  }

  static void unslice(const u8* planes, std::size_t plane_bytes, int bits, int count, u8* levels) {
    int x = 0;
    if constexpr (V::kPlaneGroup > 0) {
      for (; bits == 8 && x + V::kPlaneGroup <= count; x += V::kPlaneGroup) {
        for (int part = 0; part < V::kPlaneGroup; part += kBlock)
          fetch_ahead(planes, x + part, plane_bytes, 8);
        V::unslice_group(planes + x / 8, plane_bytes, levels + x);
      }
    }
    for (; x < count; x += kBlock) {
      fetch_ahead(planes, x, plane_bytes, bits);
      for (int part = x; part < x + kBlock; part += kBytes) {
        Vec sum = V::splat(0);
        for (int bit = bits - 1; bit >= 0; --bit)
          sum = V::bit_or(V::add(sum, sum), V::load_bits(planes + bit * plane_bytes + part / 8));
        V::store(levels + part, sum);
      }
    }
  }

  static u64 sum_bytes(const u8* levels, int count) {
    Vec sums = V::splat(0);
    for (std::ptrdiff_t x = 0; x < count; x += kBlock)
      for (int part = 0; part < kBlock; part += kBytes)
        sums = V::add_byte_sums(sums, V::load(levels + x + part));
    return total_of(sums);
  }

  static u64 total_of(Vec sums) {
    u32 parts[kInts], total = 0;
    V::store(parts, sums);
    for (const u32 part : parts) total += part;
    return total;
  }
};

}  // namespace dmd
