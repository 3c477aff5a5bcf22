// Spreads the rows of a frame over threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

namespace dmd {

// Hands out bands of rows. They shrink toward the end, so that threads finish together while most
// rows fall in long bands, where a filter's window is refilled least often.
class Bands {
 public:
  Bands(int rows, int threads) : rows_(rows), parts_(threads == 1 ? 1 : 2 * threads) {}

  template <class Visit>
  void for_each_band(Visit visit) {
    int first = next_.load();
    while (first < rows_) {
      const int end = std::min(rows_, first + std::max(kShortestBand, (rows_ - first) / parts_));
      if (!next_.compare_exchange_weak(first, end)) continue;
      visit(first, end);
      first = next_.load();
    }
  }

  template <class Visit>
  void for_each_row(Visit visit) {
    for_each_band([&](int first, int end) {
      for (int row = first; row < end; ++row) visit(row);
    });
  }

 private:
  static constexpr int kShortestBand = 16;
  const int rows_, parts_;
  std::atomic<int> next_{0};
};

// Calls work(bands) once on each thread. Threads last for one call, which costs microseconds and
// keeps the library safe to use after a fork.
template <class Work>
void share_rows(int rows, int threads, Work work) {
  constexpr int kRowsWorthAThread = 64;
  threads = std::max(1, std::min(threads, rows / kRowsWorthAThread));
  Bands bands(rows, threads);
  std::vector<std::future<void>> helpers;
  for (int helper = 1; helper < threads; ++helper)
    helpers.push_back(std::async(std::launch::async, [&] { work(bands); }));
  work(bands);
  for (auto& helper : helpers) helper.get();
}

}  // namespace dmd
