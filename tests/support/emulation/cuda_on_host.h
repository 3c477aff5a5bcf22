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
  unsigned x, y, z;
} threadIdx, blockIdx;

inline uint4 make_uint4(unsigned x, unsigned y, unsigned z, unsigned w) { return {x, y, z, w}; }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }

inline unsigned __byte_perm(unsigned low, unsigned high, unsigned selector) {
  const unsigned long long bytes = (unsigned long long)high << 32 | low;
  unsigned picked = 0;
  for (int byte = 0; byte < 4; ++byte)
    picked |= unsigned(bytes >> 8 * (selector >> 4 * byte & 7) & 0xFF) << 8 * byte;
  return picked;
}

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

#ifdef __SANITIZE_ADDRESS__
constexpr auto start_switch = __sanitizer_start_switch_fiber;
constexpr auto finish_switch = __sanitizer_finish_switch_fiber;
#else
inline void start_switch(void**, const void*, std::size_t) {}
inline void finish_switch(void*, const void**, std::size_t*) {}
#endif

using JumpBuffer = void* [5];

// An empty `to` starts `entry` on `stack`. Otherwise it jumps, since swapcontext makes a system
// call at every switch, and a barrier needs hundreds of them.
[[gnu::noipa, gnu::no_sanitize_address]] inline void jump(JumpBuffer to, char* stack,
                                                          std::size_t size, void (*entry)()) {
  if (to[1]) __builtin_longjmp(to, 1);  // The address to go on from.
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack = {stack, 0, size};
  makecontext(&context, entry, 0);
  setcontext(&context);
}

[[gnu::noipa, gnu::no_sanitize_address]] inline void switch_stacks(JumpBuffer from, JumpBuffer to,
                                                                   char* stack = {},
                                                                   std::size_t size = 0,
                                                                   void (*entry)() = {}) {
  if (!__builtin_setjmp(from)) jump(to, stack, size, entry);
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
    JumpBuffer place;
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
    if (index == fibers_.size()) fibers_.push_back(new Fiber());
    return *fibers_[index];
  }

  static void serve();

  void resume(Fiber& next) {
    current_ = &next;
    threadIdx.x = next.thread;
    void* saved;
    start_switch(&saved, next.stack, sizeof next.stack);
    switch_stacks(scheduler_, next.place, next.stack, sizeof next.stack, serve);
    finish_switch(saved, nullptr, nullptr);
  }

  void leave(bool waiting) {
    current_->waiting = waiting;
    void* saved;
    start_switch(&saved, home_stack_, home_size_);
    switch_stacks(current_->place, scheduler_);
    finish_switch(saved, nullptr, nullptr);
  }

  const std::function<void()>* kernel_;
  std::vector<Fiber*> fibers_;
  Fiber* current_;
  JumpBuffer scheduler_;
  const void* home_stack_;
  std::size_t home_size_;
  unsigned threads_, started_;
  bool backward_;
};

inline Block block;

inline void Block::serve() {
  finish_switch(nullptr, &block.home_stack_, &block.home_size_);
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
