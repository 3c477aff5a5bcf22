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
  Bands(int rows, int threads, int shortest)
      : rows_(rows),
        shortest_(std::min(shortest, (rows + threads - 1) / threads)),
        parts_(threads == 1 ? 1 : 2 * threads) {}

  // Calls visit(first row, end row) for each band that this thread claims.
  template <class Visit>
  void for_each_band(Visit visit) {
    int first = next_.load();
    while (first < rows_) {
      const int end = std::min(rows_, first + std::max(shortest_, (rows_ - first) / parts_));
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
  const int rows_, shortest_, parts_;
  std::atomic<int> next_{0};
};

// Calls work(bands) once on each thread. Threads last for one call, which costs microseconds and
// keeps the library safe to use after a fork.
template <class Work>
void run_in_bands(int rows, int threads, int shortest_band, Work work) {
  constexpr int kRowsWorthAThread = 64;
  threads = std::max(1, std::min(threads, rows / kRowsWorthAThread));
  Bands bands(rows, threads, shortest_band);
  std::vector<std::future<void>> workers;
  for (int worker = 1; worker < threads; ++worker)
    workers.push_back(std::async(std::launch::async, [&] { work(bands); }));
  work(bands);
  for (auto& worker : workers) worker.get();
}

}  // namespace dmd
