// One seeded call of one row kernel: its arrays, and all that it wrote.
#pragma once

#include <algorithm>
#include <chrono>
#include <limits>
#include <random>
#include <vector>

#include "rows.h"

namespace dmd {

class Trial {
 public:
  // A timed trial has a row of 1080p, and the first choice of every `pick`.
  Trial(unsigned seed, bool timed)
      : random_(seed), timed_(timed), count(kBlock * pick({30, 1, 2, 3, 7, 8, 9, 17})) {}

  int between(int low, int high) { return int(low + i64(random_() % u64(i64(high) - low + 1))); }

  int pick(std::initializer_list<int> choices) {
    return choices.begin()[timed_ ? 0 : between(0, int(choices.size()) - 1)];
  }

  // Values from low to high: anywhere, or within three of one end or of both. The array is
  // allocated at just its size, so that sanitizers see any access past it.
  template <class T>
  T* array(int size, int low, int high) {
    enum { kAnywhere, kNearLow, kNearHigh, kNearEither };
    const int style = pick({kAnywhere, kAnywhere, kNearLow, kNearHigh, kNearEither, kNearEither});
    T* values = reinterpret_cast<T*>(arrays_.emplace_back(size * sizeof(T)).data());
    for (int index = 0; index < size; ++index) {
      const int away = between(0, 1) ? 0 : between(0, int(std::min(i64(3), i64(high) - low)));
      const bool near_high = style == kNearHigh || (style == kNearEither && between(0, 1));
      values[index] = T(style == kAnywhere ? between(low, high)
                        : near_high        ? high - away
                                           : low + away);
    }
    return values;
  }

  // Over the whole range of a type no wider than int.
  template <class T>
  T* array(int size) {
    return array<T>(size, std::numeric_limits<T>::min(), std::numeric_limits<T>::max());
  }

  template <class Call>
  void run(Call call) {
    call();
    for (int round = 0; timed_ && round < kTimedRounds; ++round) {
      const auto start = std::chrono::steady_clock::now();
      for (int turn = 0; turn < kCallsInRound; ++turn) call();
      const std::chrono::duration<double, std::nano> took =
          std::chrono::steady_clock::now() - start;
      best_ns_ = std::min(best_ns_, took.count() / kCallsInRound);
    }
  }

  // Inputs count too, so a kernel that writes to one is caught.
  bool same_arrays(const Trial& other) const { return arrays_ == other.arrays_; }
  double best_ns() const { return best_ns_; }

 private:
  static constexpr int kTimedRounds = 200, kCallsInRound = 16;
  std::mt19937 random_;
  const bool timed_;
  std::vector<std::vector<u8>> arrays_;
  double best_ns_ = 1e18;

 public:
  const int count;  // Of pixels in the row.
};

}  // namespace dmd
