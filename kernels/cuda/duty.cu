// Follows each mirror's dwell times through a file, so that no frame's extremes leave the GPU.
//
// Each step is that of render/dwell.py, in the same order of floating-point operations, and gives
// the same bits. A thread takes one byte of a plane. A map is (8, plane bytes), so the thread's
// eight mirrors lie a plane apart.
#include "batch.cuh"

using namespace dmd;

// The maps of `DwellTimes` in render/dwell.py, one after another.
enum DwellMap { kLongestOff, kLongestOn, kHead, kTail, kUnbroken };

// Ends and begins the dwells of the mirrors whose extremes differ from `state`: (off, on).
__device__ __forceinline__ void advance(int state[2], int is_off, int is_on, double now_s,
                                        int bytes, double* since_s, float* maps) {
  const int changed = (state[0] ^ is_off) | (state[1] ^ is_on);
  for (int x = 0; x < 8 && changed; ++x) {
    const int mask = 0x80 >> x, on = (state[1] & mask) != 0;
    if (!(changed & mask)) continue;
    const i64 at = i64(x) * bytes + thread_number(), map = 8 * i64(bytes);
    if ((state[0] | state[1]) & mask) {
      const float length_s = float(now_s - since_s[at]);
      maps[on * map + at] = fmaxf(maps[on * map + at], length_s);
      if (since_s[at] == 0) maps[kHead * map + at] = on ? length_s : -length_s;
    }
    if ((is_off | is_on) & mask) since_s[at] = now_s;
  }
  state[0] = is_off, state[1] = is_on;
}

// `extremes` is (frames, subframes, 2, bytes), and `latest` (2, bytes).
DMD_KERNEL track_dwell(const u8* extremes, Batch batch, int subframes, int bytes, u8* latest,
                       double* since_s, float* maps) {
  const int byte = thread_number();
  if (byte >= bytes) return;
  int state[2] = {latest[byte], latest[bytes + byte]};
  for (int frame = 0; frame < batch.count; ++frame) {
    const u8* first = extremes + i64(frame) * subframes * 2 * bytes + byte;
    const u8* last = first + (subframes - 1) * 2 * bytes;
    advance(state, first[0] & last[0], first[bytes] & last[bytes], batch.frames[frame].start_s,
            bytes, since_s, maps);
  }
  latest[byte] = u8(state[0]), latest[bytes + byte] = u8(state[1]);
}

DMD_KERNEL finish_dwell(double end_s, int bytes, const u8* latest, double* since_s, float* maps) {
  const int byte = thread_number();
  if (byte >= bytes) return;
  const int off = latest[byte], on = latest[bytes + byte];
  int state[2] = {off, on};
  advance(state, 0, 0, end_s, bytes, since_s, maps);
  for (int x = 0; x < 8; ++x) {
    const i64 at = i64(x) * bytes + byte, map = 8 * i64(bytes);
    const float tail_s = float(end_s - since_s[at]) * ((on >> (7 - x) & 1) - (off >> (7 - x) & 1));
    maps[kTail * map + at] = tail_s;
    maps[kUnbroken * map + at] = since_s[at] == 0 && tail_s != 0;
  }
}
