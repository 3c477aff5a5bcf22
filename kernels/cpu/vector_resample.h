// The resampling kernels, over the same vector layer and under the same rules as vector_rows.h.
//
// Up to four pairs of taps are unrolled, which keeps rows and weights in registers. A kPairs of 0
// stands for any number.
#pragma once

#include "rows.h"

namespace dmd {

template <class V>
struct VectorResample {
  using Vec = typename V::Vec;
  static constexpr int kWords = sizeof(Vec) / 2, kInts = sizeof(Vec) / 4;

  template <int kPairs>
  static void vertical_unrolled(const VerticalTaps& taps, int count, i16* out) {
    const Vec bias = V::splat_int(u32(taps.bias)), ceiling = V::splat(taps.ceiling - kLightMiddle);
    const i16* rows[2 * kPairs];
    Vec weights[kPairs];
    for (int row = 0; row < 2 * kPairs; ++row) rows[row] = taps.rows[row];
    for (int pair = 0; pair < kPairs; ++pair) weights[pair] = V::splat_int(taps.weights[pair]);
    for (std::ptrdiff_t start = 0; start < count; start += 2 * kWords) {
      for (int part = 0; part < 2; ++part) {
        const std::ptrdiff_t x = start + part * kWords;
        Vec low = bias, high = bias;
        for (int pair = 0; pair < kPairs; ++pair)
          V::add_row_taps(low, high, V::load(rows[2 * pair] + x), V::load(rows[2 * pair + 1] + x),
                          weights[pair]);
        V::store(out + x, V::minimum(V::finish_row_taps(low, high), ceiling));
      }
    }
  }

  static void vertical_any(const VerticalTaps& shared_taps, int count, i16* out) {
    const VerticalTaps taps = shared_taps;  // A copy, which the stores below cannot alias.
    const Vec bias = V::splat_int(u32(taps.bias)), ceiling = V::splat(taps.ceiling - kLightMiddle);
    for (int x = 0; x < count; x += 2 * kWords) {
      Vec sums[4] = {bias, bias, bias, bias};
      for (int pair = 0; pair < taps.pairs; ++pair) {
        const i16 *first = taps.rows[2 * pair] + x, *second = taps.rows[2 * pair + 1] + x;
        const Vec weights = V::splat_int(taps.weights[pair]);
        V::add_row_taps(sums[0], sums[1], V::load(first), V::load(second), weights);
        V::add_row_taps(sums[2], sums[3], V::load(first + kWords), V::load(second + kWords),
                        weights);
      }
      V::store(out + x, V::minimum(V::finish_row_taps(sums[0], sums[1]), ceiling));
      V::store(out + x + kWords, V::minimum(V::finish_row_taps(sums[2], sums[3]), ceiling));
    }
  }

  static void vertical(const VerticalTaps& taps, int count, i16* out) {
    static constexpr decltype(&vertical_any) kByPairs[] = {
        vertical_any, vertical_unrolled<1>, vertical_unrolled<2>, vertical_unrolled<3>,
        vertical_unrolled<4>};
    kByPairs[taps.pairs <= 4 ? taps.pairs : 0](taps, count, out);
  }

  template <int kChannels, Reach kReach, int kPairs, int kPairsPerWindow>
  static void horizontal_within(const HorizontalTaps& shared_taps, const i16* const* in, int count,
                                i16* const* out) {
    constexpr int kGroups = kInts / V::kShuffle.group_outputs;
    const HorizontalTaps taps = shared_taps;
    const int pairs = kPairs ? kPairs : taps.pairs;
    const Vec ceiling = V::splat(taps.ceiling - kLightMiddle);
    const Vec one_pair_on = V::splat_int(2 * V::kShuffle.control_step);
    const i16* rows[kChannels];
    i16* outs[kChannels];
    for (int channel = 0; channel < kChannels; ++channel)
      rows[channel] = in[channel], outs[channel] = out[channel];
    for (std::ptrdiff_t x = 0, group = 0; x < count; x += kWords, group += 2 * kGroups) {
      // Read once for all channels, since the compiler must assume that stores change them.
      const u32* stored_weights = taps.weights + x * pairs;
      Vec weights[kPairs ? 2 * kPairs : 1];
      int bases[2 * kGroups];
      for (int at = 0; at < 2 * kPairs; ++at) weights[at] = V::load(stored_weights + at * kInts);
      for (int at = 0; at < 2 * kGroups; ++at) bases[at] = taps.bases[group + at];
      const Vec controls[2] = {V::load(taps.controls + x), V::load(taps.controls + x + kInts)};

      for (int channel = 0; channel < kChannels; ++channel) {
        const auto sums_of = [&](int half) {
          Vec sums = V::load(taps.biases + x + half * kInts);
          for (int pair = 0; pair < pairs; ++pair) {
            const int later = pair % kPairsPerWindow, at = half * pairs + pair;
            const Vec light = V::template pick_pairs<kReach>(
                rows[channel] + 2 * (pair - later), bases + half * kGroups,
                later ? V::add(controls[half], one_pair_on) : controls[half]);
            sums = V::add_pair_taps(sums, light,
                                    kPairs ? weights[at] : V::load(stored_weights + at * kInts));
          }
          return sums;
        };
        V::store(outs[channel] + x,
                 V::minimum(V::finish_pair_taps(sums_of(0), sums_of(1)), ceiling));
      }
    }
  }

  template <int kChannels, Reach kReach>
  static auto horizontal_for(const HorizontalTaps& taps) {
    const bool shared = taps.pairs_per_window == 2;
    if (taps.pairs == 1) return &horizontal_within<kChannels, kReach, 1, 1>;
    if (taps.pairs == 2 && shared) return &horizontal_within<kChannels, kReach, 2, 2>;
    if (taps.pairs == 2) return &horizontal_within<kChannels, kReach, 2, 1>;
    if (taps.pairs == 3) return &horizontal_within<kChannels, kReach, 3, 1>;
    if (taps.pairs == 4 && shared) return &horizontal_within<kChannels, kReach, 4, 2>;
    return &horizontal_within<kChannels, kReach, 0, 1>;
  }

  template <int kChannels>
  static void horizontal(const HorizontalTaps& taps, const i16* const* in, int count,
                         i16* const* out) {
    if (taps.reach == Reach::kOneVector)
      horizontal_for<kChannels, Reach::kOneVector>(taps)(taps, in, count, out);
    else if (taps.reach == Reach::kTwoVectors)
      horizontal_for<kChannels, Reach::kTwoVectors>(taps)(taps, in, count, out);
    else
      horizontal_within<kChannels, Reach::kAnywhere, 0, 1>(taps, in, count, out);
  }
};

}  // namespace dmd
