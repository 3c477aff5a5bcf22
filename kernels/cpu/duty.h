// Duty sums, and how long mirrors stay fully on or off.
#pragma once

#include "source.h"

namespace dmd {

constexpr int kMaxBatch = 128;  // So that a batch's bytes, over two subframes, sum within 16 bits.

struct TimedPicture {
  Picture picture;
  u64 weight;
  u16* tally;  // If not null, its levels are added here, and `settle` weighs them later.
};

// Adds weight x level, over subframes, to sums of shape (colors, rows, whole_blocks(columns)).
// The sums outweigh a picture many times over, so a batch visits each part of them only once.
//
// `extremes` is (pictures, subframes, 2, rows, row bytes). It marks the mirrors that are fully off,
// then fully on, in all colors whose bit is set in `lit_colors`. Padding counts as off.
void accumulate(const Plan& plan, const std::vector<TimedPicture>& batch, int lit_colors, u64* sums,
                u8* extremes, int threads);

// A tally is (colors, bytes of a level, rows, whole_blocks(columns)). This adds weight x tally to
// the sums, and clears it.
void settle(const Plan& plan, u16* tally, u32 weight, u64* sums, int threads);

// A dwell is a mirror's unbroken time fully on or off.
// Python owns these arrays. Those of times have an entry for each bit of a plane.
struct DwellState {
  std::size_t plane_bytes;
  u8* extremes;      // (2, plane bytes), as last seen
  double* since_s;   // when the mirror's present dwell began
  float* longest_s;  // (2, mirrors): of the dwells that have ended
  float* head_s;     // the dwell that began at time zero, negative if off
};

// Notes that mirrors are at these (2, plane bytes) extremes from `now_s` on.
void track_dwell(const DwellState& state, const u8* extremes, double now_s);

// sums += table[indices]. An index past the table's end takes its last entry.
void add_by_table(const i64* table, std::size_t entries, const u16* indices, std::size_t count,
                  i64* sums);

}  // namespace dmd
