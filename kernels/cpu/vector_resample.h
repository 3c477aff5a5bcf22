// The kernels that resample, the solver's among them, over the same vector layer and under the same
// rules as vector_rows.h.
//
// Up to four pairs of taps are unrolled, which keeps rows and weights in registers. A kPairs of 0
// stands for any number.
#pragma once

#include "rows.h"

namespace dmd {

// From signed words to unsigned ones in the same order, or back.
template <class V>
typename V::Vec flip_top_bit(typename V::Vec words) {
  return V::add(words, V::splat(kLightMiddle));
}

template <class V>
struct VectorResample {
  using Vec = typename V::Vec;
  static constexpr int kWords = sizeof(Vec) / 2, kInts = sizeof(Vec) / 4;

  // A copy, which stores cannot alias.
  template <class Light, int kChannels>
  struct Pointers {
    Light* of[kChannels];
    explicit Pointers(Light* const* shared) {
      for (int channel = 0; channel < kChannels; ++channel) of[channel] = shared[channel];
    }
  };

  // One output, or two if kSecondPairs is not 0. They then share their loads.
  template <int kPairs, int kSecondPairs>
  static void vertical_unrolled(const VerticalTaps* taps, std::ptrdiff_t offset, int count,
                                i16* const* shared_out) {
    constexpr int kOutputs = kSecondPairs ? 2 : 1, kAllPairs = kSecondPairs ? kSecondPairs : kPairs;
    const Pointers<i16, kOutputs> out(shared_out);
    const Vec ceiling = V::splat(taps->ceiling - kLightMiddle);
    const i16* rows[2 * kAllPairs];
    Vec biases[kOutputs], weights[kOutputs][kAllPairs];
    for (int row = 0; row < 2 * kAllPairs; ++row) rows[row] = taps->rows[row] + offset;
    for (int own = 0; own < kOutputs; ++own) {
      biases[own] = V::splat_int(u32(taps[own].bias));
      for (int pair = 0; pair < (own ? kSecondPairs : kPairs); ++pair)
        weights[own][pair] = V::splat_int(taps[own].weights[pair]);
    }
    for (std::ptrdiff_t x = 0; x < count; x += kWords) {
      Vec low[kOutputs], high[kOutputs];
      for (int own = 0; own < kOutputs; ++own) low[own] = high[own] = biases[own];
      for (int pair = 0; pair < kAllPairs; ++pair) {
        const Vec upper = V::load(rows[2 * pair] + x), lower = V::load(rows[2 * pair + 1] + x);
        for (int own = pair < kPairs ? 0 : 1; own < kOutputs; ++own)
          V::add_row_taps(low[own], high[own], upper, lower, weights[own][pair]);
      }
      for (int own = 0; own < kOutputs; ++own)
        V::store(out.of[own] + x, V::minimum(V::finish_row_taps(low[own], high[own]), ceiling));
    }
  }

  static void two_vertical(const VerticalTaps taps[2], std::ptrdiff_t offset, int count,
                           i16* const out[2]) {
    static_assert(kMostSharedPairs == 4);
    static constexpr decltype(&two_vertical) kByAllPairs[] = {
        vertical_unrolled<1, 1>, vertical_unrolled<1, 2>, vertical_unrolled<2, 2>,
        vertical_unrolled<2, 3>, vertical_unrolled<3, 3>, vertical_unrolled<3, 4>,
        vertical_unrolled<4, 4>};
    kByAllPairs[taps[0].pairs + taps[1].pairs - 2](taps, offset, count, out);
  }

  static void vertical_any(const VerticalTaps& shared_taps, std::ptrdiff_t offset, int count,
                           i16* out) {
    const VerticalTaps taps = shared_taps;  // A copy, which the stores below cannot alias.
    const Vec bias = V::splat_int(u32(taps.bias)), ceiling = V::splat(taps.ceiling - kLightMiddle);
    for (int x = 0; x < count; x += 2 * kWords, offset += 2 * kWords) {
      Vec sums[4] = {bias, bias, bias, bias};
      for (int pair = 0; pair < taps.pairs; ++pair) {
        const i16 *first = taps.rows[2 * pair] + offset, *second = taps.rows[2 * pair + 1] + offset;
        const Vec weights = V::splat_int(taps.weights[pair]);
        V::add_row_taps(sums[0], sums[1], V::load(first), V::load(second), weights);
        V::add_row_taps(sums[2], sums[3], V::load(first + kWords), V::load(second + kWords),
                        weights);
      }
      V::store(out + x, V::minimum(V::finish_row_taps(sums[0], sums[1]), ceiling));
      V::store(out + x + kWords, V::minimum(V::finish_row_taps(sums[2], sums[3]), ceiling));
    }
  }

  static void vertical(const VerticalTaps& taps, std::ptrdiff_t offset, int count, i16* out) {
    static constexpr decltype(&two_vertical) kByPairs[] = {
        vertical_unrolled<1, 0>, vertical_unrolled<2, 0>, vertical_unrolled<3, 0>,
        vertical_unrolled<4, 0>};
    if (taps.pairs > 4) return vertical_any(taps, offset, count, out);
    kByPairs[taps.pairs - 1](&taps, offset, count, &out);
  }

  // Goes across rows, a run at a time, if their taps are of this kind.
  template <Reach kReach, int kPairs, int kPairsPerWindow = 1, bool kSharesWindow = false>
  struct Across {
    static constexpr int kGroups = kInts / V::kShuffle.group_outputs;

    static bool fits(const HorizontalTaps& taps) {
      return taps.reach == kReach && (!kPairs || taps.pairs == kPairs) &&
             taps.pairs_per_window >= kPairsPerWindow &&
             (taps.vectors_share_window || !kSharesWindow);
    }

    // The light is not yet held to the ceiling.
    template <int kChannels>
    static DMD_INLINE void run(const HorizontalTaps& taps, const i16* const (&in)[kChannels],
                               std::ptrdiff_t number, Vec (&light)[kChannels]) {
      const int pairs = kPairs ? kPairs : taps.pairs, *run = taps.runs + number * (2 + 2 * kGroups);
      const u32 *biases = taps.tables + run[0], *controls = taps.tables + run[1];
      const auto sums_of = [&](int half, int channel) {
        const u32* weights = controls + kWords + half * pairs * kInts;
        const int* bases = run + 2 + (kSharesWindow ? 0 : half * kGroups);
        const Vec control = V::load(controls + half * kInts);
        const Vec next_control = V::add(control, V::splat_int(2 * V::kShuffle.control_step));
        Vec sums = V::load(biases + half * kInts);
        for (int pair = 0; pair < pairs; ++pair) {
          const int later = pair % kPairsPerWindow;
          const Vec picked = V::template pick_pairs<kReach>(in[channel] + 2 * (pair - later), bases,
                                                            later ? next_control : control);
          sums = V::add_pair_taps(sums, picked, V::load(weights + pair * kInts));
        }
        return sums;
      };
      // One vector's taps at a time fit the registers.
      for (int channel = 0; channel < kChannels; ++channel) light[channel] = sums_of(0, channel);
      for (int channel = 0; channel < kChannels; ++channel)
        light[channel] = V::finish_pair_taps(light[channel], sums_of(1, channel));
    }
  };

  struct AcrossAnyTaps {
    template <class... Arguments>
    static void run(const HorizontalTaps& taps, Arguments&&... arguments) {
      if (taps.reach == Reach::kOneVector)
        Across<Reach::kOneVector, 0>::run(taps, arguments...);
      else if (taps.reach == Reach::kTwoVectors)
        Across<Reach::kTwoVectors, 0>::run(taps, arguments...);
      else
        Across<Reach::kAnywhere, 0>::run(taps, arguments...);
    }
  };

  // What the solver's taps come to where a mirror is about 1.4 pixels of the screen.
  using ToScreen = Across<Reach::kOneVector, 1, 1, true>;
  using ToMirrors = Across<Reach::kOneVector, 2, 2>;

  template <class Kind, int kChannels>
  static void horizontal_by(const HorizontalRows& rows, int count, i16* const* shared_out) {
    const HorizontalTaps taps = *rows.taps;
    const Pointers<const i16, kChannels> in(rows.in);
    const Pointers<i16, kChannels> out(shared_out);
    const Vec ceiling = V::splat(taps.ceiling - kLightMiddle);
    for (std::ptrdiff_t x = 0, number = 0; x < count; x += kWords, ++number) {
      Vec light[kChannels];
      Kind::run(taps, in.of, number, light);
      for (int channel = 0; channel < kChannels; ++channel)
        V::store(out.of[channel] + x, V::minimum(light[channel], ceiling));
    }
  }

  template <class First, class... Others>
  static auto horizontal_for(const HorizontalTaps& taps, int channels) {
    if constexpr (sizeof...(Others) > 0)
      if (!First::fits(taps)) return horizontal_for<Others...>(taps, channels);
    return channels == 3 ? &horizontal_by<First, 3> : &horizontal_by<First, 1>;
  }

  static void horizontal(const HorizontalRows& rows, int channels, int count, i16* const* out) {
    constexpr Reach kOne = Reach::kOneVector, kTwo = Reach::kTwoVectors;
    horizontal_for<Across<kOne, 4, 2>, ToScreen, Across<kOne, 1>, ToMirrors, Across<kOne, 2>,
                   Across<kOne, 3>, Across<kOne, 0>, Across<kTwo, 1>, Across<kTwo, 2, 2>,
                   Across<kTwo, 2>, Across<kTwo, 3>, Across<kTwo, 4, 2>, Across<kTwo, 0>,
                   Across<Reach::kAnywhere, 0>>(*rows.taps, channels)(rows, count, out);
  }

  template <class Kind, int kChannels>
  static void screen_errors_by(const ErrorRows& rows, int count) {
    const HorizontalTaps taps[2] = {*rows.subframes[0].taps, *rows.subframes[1].taps};
    const Pointers<const i16, kChannels> firsts(rows.subframes[0].in),
        seconds(rows.subframes[1].in);
    const Pointers<const i16, kChannels> target(rows.target);
    const Pointers<i16, kChannels> out(rows.out);
    for (std::ptrdiff_t x = 0, number = 0; x < count; x += kWords, ++number) {
      Vec first[kChannels], second[kChannels];
      Kind::run(taps[0], firsts.of, number, first);
      Kind::run(taps[1], seconds.of, number, second);
      for (int channel = 0; channel < kChannels; ++channel) {
        const Vec shown = flip_top_bit<V>(
            V::average_unsigned(flip_top_bit<V>(first[channel]), flip_top_bit<V>(second[channel])));
        V::store(out.of[channel] + x,
                 V::subtract_saturating(V::load(target.of[channel] + x), shown));
      }
    }
  }

  template <class Kind>
  static auto screen_errors_for(int channels) {
    return channels == 3 ? &screen_errors_by<Kind, 3> : &screen_errors_by<Kind, 1>;
  }

  static void screen_errors(const ErrorRows& rows, int channels, int count) {
    const bool is_usual =
        ToScreen::fits(*rows.subframes[0].taps) && ToScreen::fits(*rows.subframes[1].taps);
    (is_usual ? screen_errors_for<ToScreen>(channels) : screen_errors_for<AcrossAnyTaps>(channels))(
        rows, count);
  }

  template <class Kind, int kChannels, bool kHasMomentum>
  static void descend_by(const DescentRows& rows, int count) {
    const HorizontalTaps taps = *rows.gradient.taps;
    const Pointers<const i16, kChannels> in(rows.gradient.in);
    const Pointers<i16, kChannels> lookaheads(rows.lookahead), lights(rows.light);
    const SolverStep step = rows.step;
    const Vec ceiling = V::splat(rows.white - kLightMiddle);
    for (std::ptrdiff_t x = 0, number = 0; x < count; x += kWords, ++number) {
      Vec gradient[kChannels];
      Kind::run(taps, in.of, number, gradient);
      for (int channel = 0; channel < kChannels; ++channel) {
        Vec change = gradient[channel];
        if constexpr (!kHasMomentum) {
          change = V::minimum(V::maximum(change, V::splat(-step.largest_gradient - 1)),
                              V::splat(step.largest_gradient));
          change = V::add(V::multiply(change, V::splat(step.whole_size)),
                          V::multiply_q15(change, V::splat(step.fraction_size)));
        }
        i16* lookahead = lookaheads.of[channel] + x;
        Vec after = V::minimum(V::add_saturating(V::load(lookahead), change), ceiling);
        if constexpr (kHasMomentum) {
          i16* light = lights.of[channel] + x;
          const Vec moved = V::subtract_saturating(after, V::load(light));
          V::store(light, after);
          const Vec push = V::multiply_q15(moved, V::splat(step.momentum));
          after = V::minimum(V::add_saturating(after, push), ceiling);
        }
        V::store(lookahead, after);
      }
    }
  }

  template <class Kind>
  static auto descend_for(int channels, bool has_momentum) {
    if (channels == 3)
      return has_momentum ? &descend_by<Kind, 3, true> : &descend_by<Kind, 3, false>;
    return has_momentum ? &descend_by<Kind, 1, true> : &descend_by<Kind, 1, false>;
  }

  static void descend(const DescentRows& rows, int channels, int count) {
    const bool is_usual = ToMirrors::fits(*rows.gradient.taps), has_momentum = rows.light[0];
    (is_usual ? descend_for<ToMirrors>(channels, has_momentum)
              : descend_for<AcrossAnyTaps>(channels, has_momentum))(rows, count);
  }
};

}  // namespace dmd
