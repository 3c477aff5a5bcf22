#include "code_tables.h"

#include <algorithm>
#include <cmath>
#include <type_traits>

namespace dmd {
namespace {

// What is left of a segment's entries once a trial curve is taken away.
struct Remainders {
  int at[kSegmentCodes], least, most;

  // Gives up, with false, as soon as two of them lie more than `spread` apart.
  template <class Entry, class Curve>
  bool find(const Entry* entries, int spread, Curve curve) {
    least = most = entries[0] - curve(0);
    for (int step = 0; step < kSegmentCodes; ++step) {
      const int rise = std::make_signed_t<Entry>(entries[step] - entries[0]);  // Entries may wrap.
      at[step] = entries[0] + rise - curve(step);
      least = std::min(least, at[step]);
      most = std::max(most, at[step]);
      if (most - least > spread) return false;
    }
    return true;
  }

  void mark_ones(int segment, CorrectionBits& ones) const {
    for (int step = 0; step < kSegmentCodes; ++step)
      ones.bytes[segment / 8][step] |= u8((at[step] - least) << segment % 8);
  }
};

bool fit_line(const u8* entries, int segment, LineFit& fit) {
  for (int slope = 0; slope < 256; ++slope) {
    Remainders left;
    if (!left.find(entries, 1, [&](int step) { return slope * step >> 6; })) continue;
    fit.slope[segment] = u8(slope);
    fit.base[segment] = u8(left.least);
    left.mark_ones(segment, fit.ones);
    return true;
  }
  return false;
}

// Searches around the parabola through the entries at steps 0, 7 and 14.
bool fit_parabola(const u16* entries, int segment, ParabolaFit& fit) {
  constexpr int kBendRange = 16, kSlopeRange = 64;
  const int early = i16(entries[7] - entries[0]), late = i16(entries[14] - entries[7]);
  const int likely_bend = clamp((late - early) * 64 / 98, 0, 255);
  for (int bend = std::max(0, likely_bend - kBendRange);
       bend <= std::min(255, likely_bend + kBendRange); ++bend) {
    const int likely_slope = int(i64(early + late) * 65536 / (14 * 1025)) - 14 * bend;
    for (int slope = likely_slope - kSlopeRange; slope <= likely_slope + kSlopeRange; ++slope) {
      Remainders left;
      const auto curve = [&](int step) { return u16(slope + bend * step) * 1025 * step >> 16; };
      // Corrections are added to the base's low byte, so they must not carry.
      if (!left.find(entries, segment ? 1 : 255, curve) || left.least >> 8 != left.most >> 8)
        continue;
      fit.bend[segment] = u8(bend);
      for (int half = 0; half < 2; ++half) {
        fit.slope[half][segment] = u8(slope >> 8 * half);
        fit.base[half][segment] = u8(left.least >> 8 * half);
      }
      if (segment) left.mark_ones(segment, fit.ones);
      for (int step = 0; !segment && step < kSegmentCodes; ++step)
        fit.darkest[step] = u8(left.at[step] - left.least);
      return true;
    }
  }
  return false;
}

template <class Fit, class Entry>
Fit fit_segments(const std::array<Entry, 256>& entries, bool (*fit_one)(const Entry*, int, Fit&)) {
  Fit fit = {};
  fit.exact = true;
  for (int segment = 0; fit.exact && segment < 256 / kSegmentCodes; ++segment)
    fit.exact = fit_one(&entries[segment * kSegmentCodes], segment, fit);
  return fit;
}

// The slope and the bend of the parabola that fits best, over a segment that runs from 0 to 1.
std::array<u16, 2> least_squares(const int* values, int count) {
  const double middle = (count - 1) / 2.0, mean_square = (double(count) * count - 1) / 12;
  double sums[2] = {}, norms[2] = {};
  for (int step = 0; step < count; ++step) {
    const double terms[2] = {step - middle, (step - middle) * (step - middle) - mean_square};
    for (int term = 0; term < 2; ++term)
      sums[term] += values[step] * terms[term], norms[term] += terms[term] * terms[term];
  }
  const double bend = std::clamp(sums[1] / norms[1] * count * count, 0.0, 65535.0);
  const double slope = sums[0] / norms[0] * count - bend * 2 * middle / count;
  return {u16(std::lround(std::clamp(slope, 0.0, 65535.0))), u16(std::lround(bend))};
}

}  // namespace

LevelFit fit_levels(const std::vector<int>& values, int depth) {
  constexpr int kFraction = (1 << kLevelFractionBits) - 1, kMostDoubt = kFraction / 32;
  const int count = 1 << (depth - 4);
  LevelFit fit = {};
  for (int segment = 0; segment < 16; ++segment) {
    const int* own = &values[segment * count];
    const auto terms = least_squares(own, count);
    const auto curve = [&](int step) {
      const u32 place = u32(step) << (20 - depth);
      return int(place * u16(terms[0] + (place * terms[1] >> 16)) >> 16);
    };
    // No level comes out too low, so only a fraction near 0 can belong to the level below.
    int start = 0, latest = 1 << 30;
    for (int step = 0; step < count; ++step) {
      start = std::max(start, (own[step] & ~kFraction) - curve(step));
      latest = std::min(latest, (own[step] | kFraction) - curve(step));
    }
    start += std::max(0, latest - start) / 2;  // Or all of a flat segment would be in doubt.
    fit.level[segment] = u8(start >> kLevelFractionBits);
    for (int half = 0; half < 2; ++half) {
      fit.start[half][segment] = u8((start & kFraction) >> 8 * half);
      fit.slope[half][segment] = u8(terms[0] >> 8 * half);
      fit.bend[half][segment] = u8(terms[1] >> 8 * half);
    }
    for (int step = 0; step < count; ++step) {
      const u16 rise = u16((start & kFraction) + curve(step));
      if (u8(fit.level[segment] + (rise >> kLevelFractionBits)) != own[step] >> kLevelFractionBits)
        fit.doubt = std::max(fit.doubt, (rise & kFraction) + 1);
    }
  }
  fit.is_close = fit.doubt <= kMostDoubt;
  return fit;
}

ByteTable make_byte_table(const RowKernels& kernels, const std::array<u8, 256>& entries) {
  ByteTable table = {};
  std::copy(entries.begin(), entries.end(), table.plain);
  kernels.arrange_table(table);
  table.fit = fit_segments(entries, fit_line);
  return table;
}

WordTable make_word_table(const RowKernels& kernels, const std::array<u16, 256>& entries) {
  WordTable table = {};
  for (int half = 0; half < 2; ++half) {
    for (int code = 0; code < 256; ++code)
      table.low_high[half].plain[code] = u8(entries[code] >> 8 * half);
    kernels.arrange_table(table.low_high[half]);
  }
  table.fit = fit_segments(entries, fit_parabola);
  return table;
}

}  // namespace dmd
