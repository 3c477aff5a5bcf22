// Lets a .cu file compile for the host, and runs its threads as fibers.
#pragma once

#include <sanitizer/common_interface_defs.h>
#include <ucontext.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static  // Blocks run one after another.

// Aligned as on a GPU, so that UBSan catches a misaligned wide access.
struct alignas(8) uint2 {
  unsigned x, y;
};
struct alignas(16) uint4 {
  unsigned x, y, z, w;
};
inline struct {
  unsigned x, y;
} threadIdx, blockIdx;

inline uint4 make_uint4(unsigned x, unsigned y, unsigned z, unsigned w) { return {x, y, z, w}; }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }

template <class T>
T __ldg(const T* address) {
  return *address;
}

template <class T>
void atomicAdd(T* address, T value) {
  *address += value;
}

template <class T>
void atomicMax(T* address, T value) {
  if (value > *address) *address = value;
}

inline long long __double_as_longlong(double value) {
  long long bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

namespace emulation {

[[noreturn]] inline void fail(const char* why) {
  std::fprintf(stderr, "emulation: %s\n", why);
  std::exit(1);
}

// A fiber runs threads to their end one after another, until one of them waits at a barrier. So a
// kernel without barriers costs one fiber, and each thread runs as far ahead as CUDA allows.
class Block {
 public:
  void run(const std::function<void()>& kernel, unsigned threads, bool backward) {
    kernel_ = &kernel;
    threads_ = threads, started_ = 0, backward_ = backward;
    std::size_t used = 0;
    while (started_ < threads_) resume(fiber(used++));
    while (const unsigned waiting = count_waiting(used)) {
      if (waiting != threads_) fail("not every thread of the block reached the barrier");
      for (std::size_t index = 0; index < used; ++index) resume(*fibers_[index]);
    }
  }

  void wait_at_barrier() { leave(true); }

 private:
  struct Fiber {
    ucontext_t context;
    char stack[64 * 1024];
    unsigned thread;
    bool waiting;
  };

  unsigned count_waiting(std::size_t used) const {
    unsigned waiting = 0;
    for (std::size_t index = 0; index < used; ++index) waiting += fibers_[index]->waiting;
    return waiting;
  }

  Fiber& fiber(std::size_t index) {
    if (index == fibers_.size()) {
      Fiber* fresh = fibers_.emplace_back(new Fiber());
      getcontext(&fresh->context);
      fresh->context.uc_stack = {fresh->stack, 0, sizeof fresh->stack};
      makecontext(&fresh->context, serve, 0);
      fresh->context.uc_stack = {};  // Or ASan wipes what it knows of this stack at every switch.
    }
    return *fibers_[index];
  }

  static void serve();

  void resume(Fiber& next) {
    current_ = &next;
    threadIdx.x = next.thread;
    void* saved;
    __sanitizer_start_switch_fiber(&saved, next.stack, sizeof next.stack);
    swapcontext(&scheduler_, &next.context);
    __sanitizer_finish_switch_fiber(saved, nullptr, nullptr);
  }

  void leave(bool waiting) {
    current_->waiting = waiting;
    void* saved;
    __sanitizer_start_switch_fiber(&saved, home_stack_, home_size_);
    swapcontext(&current_->context, &scheduler_);
    __sanitizer_finish_switch_fiber(saved, nullptr, nullptr);
  }

  const std::function<void()>* kernel_;
  std::vector<Fiber*> fibers_;
  Fiber* current_;
  ucontext_t scheduler_;
  const void* home_stack_;
  std::size_t home_size_;
  unsigned threads_, started_;
  bool backward_;
};

inline Block block;

inline void Block::serve() {
  __sanitizer_finish_switch_fiber(nullptr, &block.home_stack_, &block.home_size_);
  while (true) {
    while (block.started_ < block.threads_) {
      const unsigned turn = block.started_++;
      threadIdx.x = block.current_->thread = block.backward_ ? block.threads_ - 1 - turn : turn;
      (*block.kernel_)();
    }
    block.leave(false);
  }
}

}  // namespace emulation

inline void __syncthreads() { emulation::block.wait_at_barrier(); }
