// From a file's sums and extremes to a library's duty, so that none of them leaves the GPU.
//
// Each step is duty/measuring's, in the same order of floating-point operations, and gives the same
// bits. A map is (8, plane bytes), so a thread's eight mirrors lie a plane apart. A thread takes
// one byte of a plane.
#include "batch.cuh"

using namespace dmd;

// The maps of `Runs` in duty/measuring/runs.py, one after another.
enum RunMap { kLongestOff, kLongestOn, kHead, kTail, kUnbroken, kRunMaps };

struct MirrorRuns {
  float at[kRunMaps];
};

// Ends and begins the runs of the mirrors whose extremes differ from `state`: (off, on).
__device__ __forceinline__ void advance_runs(int state[2], int is_off, int is_on, double now_s,
                                             int bytes, double* since_s, float* runs) {
  const int changed = (state[0] ^ is_off) | (state[1] ^ is_on);
  for (int x = 0; x < 8 && changed; ++x) {
    const int mask = 0x80 >> x, on = (state[1] & mask) != 0;
    if (!(changed & mask)) continue;
    const i64 at = i64(x) * bytes + thread_number(), map = 8 * i64(bytes);
    if ((state[0] | state[1]) & mask) {
      const float length_s = float(now_s - since_s[at]);
      runs[on * map + at] = fmaxf(runs[on * map + at], length_s);
      if (since_s[at] == 0) runs[kHead * map + at] = on ? length_s : -length_s;
    }
    if ((is_off | is_on) & mask) since_s[at] = now_s;
  }
  state[0] = is_off, state[1] = is_on;
}

// `extremes` is (frames, subframes, 2, bytes), and `latest` (2, bytes).
DMD_KERNEL track_runs(const u8* extremes, Batch batch, int subframes, int bytes, u8* latest,
                      double* since_s, float* runs) {
  const int byte = thread_number();
  if (byte >= bytes) return;
  int state[2] = {latest[byte], latest[bytes + byte]};
  for (int frame = 0; frame < batch.count; ++frame) {
    const u8* first = extremes + i64(frame) * subframes * 2 * bytes + byte;
    const u8* last = first + (subframes - 1) * 2 * bytes;
    advance_runs(state, first[0] & last[0], first[bytes] & last[bytes], batch.frames[frame].start_s,
                 bytes, since_s, runs);
  }
  latest[byte] = u8(state[0]), latest[bytes + byte] = u8(state[1]);
}

DMD_KERNEL finish_runs(double end_s, int bytes, const u8* latest, double* since_s, float* runs) {
  const int byte = thread_number();
  if (byte >= bytes) return;
  const int off = latest[byte], on = latest[bytes + byte];
  int state[2] = {off, on};
  advance_runs(state, 0, 0, end_s, bytes, since_s, runs);
  for (int x = 0; x < 8; ++x) {
    const i64 at = i64(x) * bytes + byte, map = 8 * i64(bytes);
    const float tail_s = float(end_s - since_s[at]) * ((on >> (7 - x) & 1) - (off >> (7 - x) & 1));
    runs[kTail * map + at] = tail_s;
    runs[kUnbroken * map + at] = since_s[at] == 0 && tail_s != 0;
  }
}

__device__ __forceinline__ MirrorRuns joined(const MirrorRuns& first, const MirrorRuns& second) {
  const float *earlier = first.at, *later = second.at;
  const bool meets = earlier[kTail] * later[kHead] > 0;
  const float across = meets ? earlier[kTail] + later[kHead] : 0;
  return {{fmaxf(fmaxf(earlier[kLongestOff], later[kLongestOff]), -across),
           fmaxf(fmaxf(earlier[kLongestOn], later[kLongestOn]), across),
           earlier[kUnbroken] && meets ? across : earlier[kHead],
           later[kUnbroken] && meets ? across : later[kTail],
           float(earlier[kUnbroken] && later[kUnbroken] && meets)}};
}

// Loops a file's runs for `screen_s`, and puts them after the library's. A thread takes a mirror.
DMD_KERNEL add_runs(const float* file, double own_s, double screen_s, int is_first, int mirrors,
                    float* library) {
  if (thread_number() >= mirrors) return;
  MirrorRuns own, before;
#pragma unroll
  for (int map = 0; map < kRunMaps; ++map) {
    own.at[map] = file[i64(map) * mirrors + thread_number()];
    before.at[map] = library[i64(map) * mirrors + thread_number()];
  }
  if (own_s != screen_s) {
    const MirrorRuns twice = screen_s > own_s ? joined(own, own) : own;
    const float limit = float(screen_s);
#pragma unroll
    for (int map = 0; map < kUnbroken; ++map) {
      const float run = twice.at[map];
      own.at[map] =
          own.at[kUnbroken] ? ((run > 0) - (run < 0)) * limit : fminf(fmaxf(run, -limit), limit);
    }
  }
  if (!is_first) own = joined(before, own);
#pragma unroll
  for (int map = 0; map < kRunMaps; ++map)
    library[i64(map) * mirrors + thread_number()] = own.at[map];
}

// backends/cuda/arguments.py has the same fields in the same order.
struct OnShareRule {
  double color_weights[3], weight_sum, full_sum;
  int colors, rows, columns, coarse_step;
};

// `spread` gets the sum of all shares in steps of 2^-36, and as the bits of doubles the highest
// share and the complement of the lowest. `coarse` gets every coarse_step-th row and column.
DMD_KERNEL on_share(const u64* sums, OnShareRule rule, double* on, u64* spread, u8* coarse) {
  const int row_bytes = (rule.columns + 7) / 8, bytes = rule.rows * row_bytes;
  const int byte = thread_number(), y = byte / row_bytes, step = rule.coarse_step;
  if (byte >= bytes) return;
  double lowest = 1, highest = 0;
  u64 total = 0;
  for (int x = 0; x < 8; ++x) {
    double share = 0;
#pragma unroll
    for (int color = 0; color < 3; ++color)
      if (color < rule.colors)
        share += double(sums[i64(8 * color + x) * bytes + byte]) / rule.full_sum *
                 rule.color_weights[color];
    share = fmin(share / rule.weight_sum, 1.0);
    on[i64(x) * bytes + byte] = share;
    const int column = byte % row_bytes * 8 + x;
    if (column >= rule.columns) continue;
    lowest = fmin(lowest, share), highest = fmax(highest, share);
    total += u64(rint(share * 0x1p36));
    if (y % step == 0 && column % step == 0)
      coarse[y / step * ((rule.columns + step - 1) / step) + column / step] = u8(rint(share * 255));
  }
  atomicAdd(spread, total);
  atomicMax(spread + 1, u64(__double_as_longlong(highest)));
  atomicMax(spread + 2, ~u64(__double_as_longlong(lowest)));
}

// `on_time` is (2, mirrors): steps of 2^-40 s under a second, then whole seconds.
DMD_KERNEL add_on_time(const double* on, double steps, int mirrors, i64* on_time) {
  const int at = thread_number();
  if (at >= mirrors) return;
  const double on_steps = on[at] * steps, whole_s = floor(on_steps * 0x1p-40);
  const i64 fine = on_time[at] + i64(rint(on_steps - whole_s * 0x1p40));
  on_time[at] = fine & ((i64(1) << 40) - 1);
  on_time[mirrors + at] += i64(whole_s) + (fine >> 40);
}
