#include "duty.h"

#include <cstring>
#include <deque>
#include <numeric>

#include "bands.h"
#include "levels.h"

namespace dmd {
namespace {

// Each picture of a batch takes this many rows in its turn, so that its scratch rows and the next
// of its source are still in the cache when it needs them.
constexpr int kTurnRows = 8;

// Adds one thread's rows to the duty sums. Pictures of equal weight, as most are, are first summed
// in 16 bits.
class RowSums {
 public:
  RowSums(const Plan& plan, int lit_colors, u64* sums)
      : plan_(plan),
        sums_(sums),
        lit_colors_(lit_colors),
        count_(whole_blocks(plan.columns())),
        level_bytes_(plan.level_bytes()),
        partial_(kTurnRows * plan.colors * level_bytes_, count_),
        marks_(1, count_) {}

  // Each turn fetches another part of what is needed next: the sums, or the tally's next rows.
  void add(const LevelRow* levels, int y, int turn, u16* tally, u8* extremes) {
    const u8* lit_rows[6];
    u8 fulls[6];
    int lit_count = 0;
    for (int color = 0; color < plan_.colors; ++color) {
      for (int half = 0; half < level_bytes_; ++half) {
        const u8* bytes = half ? levels[color].high : levels[color].low;
        u16* partial = partial_of(color, half, y, tally);
        const Address upcoming = tally ? Address(partial) + (2 * kTurnRows + turn % 2) * count_
                                       : Address(sums_of(color, y)) + turn % 8 * count_;
        plan_.kernels.add_bytes(bytes, count_, partial, upcoming);
        if (!(lit_colors_ >> color & 1)) continue;
        fulls[lit_count] = u8(((1 << plan_.bits) - 1) >> 8 * half);
        lit_rows[lit_count++] = bytes;
      }
    }
    plan_.kernels.mark_extremes(lit_rows, fulls, lit_count, count_, marks_[0]);
    slice_row(plan_.kernels, marks_[0], 2, plan_.row_bytes(), plan_.plane_bytes(), extremes);
  }

  // Whether `add_codes` may stand in for `add`, on rows that are no bar.
  bool takes_codes() const {
    return plan_.looks_up_whole_rows() && lit_colors_ == 0b111 && plan_.colors == 3;
  }

  void add_codes(CodeRows& source, int source_y, int y, u16* tally, u8* extremes) {
    const u8* const* codes = source.read_lit(source_y);
    TallyRow row = {{}, {}, {}, extremes, plan_.plane_bytes()};
    for (int color = 0; color < 3; ++color) {
      row.codes[color] = codes[color];
      row.partials[color] = partial_of(color, 0, y, tally);
      row.upcoming[color] = source.upcoming(source_y, color);
    }
    plan_.kernels.tally_codes(plan_.level_low_high[0], row, count_);
  }

  void flush(u64 weight, int y) {
    for (int color = 0; color < plan_.colors; ++color)
      for (int half = 0; half < level_bytes_; ++half) {
        u16* partial = partial_of(color, half, y);
        u64* sums = sums_of(color, y);
        // The row kernel multiplies by 32 bits, which hold 4.3 s of nanoseconds.
        if (const u64 high = weight >> 32 << 32)
          for (int x = 0; x < count_; ++x) sums[x] += partial[x] * high << 8 * half;
        plan_.kernels.accumulate(partial, u32(weight), 8 * half, count_, sums);
      }
  }

 private:
  u16* partial_of(int color, int half, int y, u16* tally = nullptr) {
    if (tally)
      return tally + (std::size_t(color * level_bytes_ + half) * plan_.rows() + y) * count_;
    return partial_[(y % kTurnRows * plan_.colors + color) * level_bytes_ + half];
  }
  u64* sums_of(int color, int y) const {
    return sums_ + (std::size_t(color) * plan_.rows() + y) * count_;
  }

  const Plan& plan_;
  u64* const sums_;
  const int lit_colors_, count_, level_bytes_;
  Rows<u16> partial_;
  Rows<u8> marks_;
};

void accumulate_together(const Plan& plan, const TimedPicture* batch, int pictures, int lit_colors,
                         u64* sums, u8* extremes, int threads) {
  std::vector<int> by_weight(pictures);
  std::iota(by_weight.begin(), by_weight.end(), 0);
  std::sort(by_weight.begin(), by_weight.end(),
            [&](int a, int b) { return batch[a].weight < batch[b].weight; });
  const Axis& down = plan.subframe_filters[0].vertical;
  run_in_bands(plan.rows(), plan.usable_threads(threads), plan.shortest_band(), [&](Bands& bands) {
    RowSums row_sums(plan, lit_colors, sums);
    const bool fused = row_sums.takes_codes();
    std::deque<LevelRows> level_rows;
    for (int index = 0; index < pictures; ++index)
      level_rows.emplace_back(plan, batch[index].picture);
    const auto add_rows = [&](int first, int end) {
      for (int turn = 0; turn < pictures; ++turn) {
        const int index = by_weight[turn];
        const u64 weight = batch[index].weight;
        u16* const tally = batch[index].tally;
        const TimedPicture* next = turn + 1 < pictures ? &batch[by_weight[turn + 1]] : nullptr;
        for (int y = first; y < end; ++y) {
          for (int subframe = 0; subframe < plan.subframes(); ++subframe) {
            const std::size_t plane = 2 * (index * plan.subframes() + subframe);
            u8* const own =
                extremes + plane * plan.plane_bytes() + std::size_t(y) * plan.row_bytes();
            if (fused && down.is_lit(y))
              row_sums.add_codes(level_rows[index].codes(), down.starts[y], y, tally, own);
            else
              row_sums.add(level_rows[index].make(subframe, y), y, turn, tally, own);
          }
          if (!tally && (!next || next->tally || next->weight != weight)) row_sums.flush(weight, y);
        }
      }
    };
    bands.for_each_band([&](int first, int end) {
      for (int y = first; y < end; y += kTurnRows) add_rows(y, std::min(y + kTurnRows, end));
    });
  });
}

// Ends and begins the dwells of the mirrors that change, among the eight in one byte of a plane.
void track_byte(const DwellState& state, const u8* extremes, std::size_t byte, double now_s) {
  const std::size_t bytes = state.plane_bytes;
  const int was_off = state.extremes[byte], was_on = state.extremes[bytes + byte];
  const int is_off = extremes[byte], is_on = extremes[bytes + byte];
  for (int changed = (was_off ^ is_off) | (was_on ^ is_on); changed; changed &= changed - 1) {
    const int mask = changed & -changed, on = (was_on & mask) != 0;
    const std::size_t at = 8 * byte + 4 * !!(mask & 0x0F) + 2 * !!(mask & 0x33) + !!(mask & 0x55);
    if ((was_off | was_on) & mask) {
      const float length_s = float(now_s - state.since_s[at]);
      float& longest_s = state.longest_s[on * 8 * bytes + at];
      longest_s = std::max(longest_s, length_s);
      if (state.since_s[at] == 0) state.head_s[at] = on ? length_s : -length_s;
    }
    if ((is_off | is_on) & mask) state.since_s[at] = now_s;
  }
  state.extremes[byte] = u8(is_off), state.extremes[bytes + byte] = u8(is_on);
}

bool same_word(const u8* first, const u8* second) { return std::memcmp(first, second, 8) == 0; }

}  // namespace

void accumulate(const Plan& plan, const std::vector<TimedPicture>& batch, int lit_colors, u64* sums,
                u8* extremes, int threads) {
  const int together = plan.needs_much_memory() ? 1 : int(batch.size());
  for (std::size_t first = 0; first < batch.size(); first += together)
    accumulate_together(plan, &batch[first], together, lit_colors, sums,
                        extremes + first * plan.subframes() * 2 * plan.plane_bytes(), threads);
}

void settle(const Plan& plan, u16* tally, u32 weight, u64* sums, int threads) {
  const int count = whole_blocks(plan.columns()), level_bytes = plan.level_bytes();
  const auto row_at = [&](int map, int y) { return (std::size_t(map) * plan.rows() + y) * count; };
  run_in_bands(plan.rows(), threads, plan.rows(), [&](Bands& bands) {
    bands.for_each_band([&](int first, int end) {
      for (int map = 0; map < plan.colors * level_bytes; ++map)
        plan.kernels.accumulate(tally + row_at(map, first), weight, map % level_bytes * 8,
                                (end - first) * count, sums + row_at(map / level_bytes, first));
    });
  });
}

void track_dwell(const DwellState& state, const u8* extremes, double now_s) {
  const std::size_t bytes = state.plane_bytes;
  for (std::size_t start = 0; start < bytes; start += 8) {
    const std::size_t end = std::min(bytes, start + 8);
    if (end - start == 8 && same_word(state.extremes + start, extremes + start) &&
        same_word(state.extremes + bytes + start, extremes + bytes + start))
      continue;
    for (std::size_t byte = start; byte < end; ++byte) track_byte(state, extremes, byte, now_s);
  }
}

void add_by_table(const i64* table, std::size_t entries, const u16* indices, std::size_t count,
                  i64* sums) {
  for (std::size_t at = 0; at < count; ++at)
    sums[at] += table[std::min<std::size_t>(indices[at], entries - 1)];
}

}  // namespace dmd
