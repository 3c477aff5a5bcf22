#include "frame.h"

#include <cstring>

#include "bands.h"
#include "levels.h"

namespace dmd {
namespace {

// Whether slice_codes applies: 8 bits, unscaled, and filling rows of whole blocks, as 1080p video
// does on a 1080p array.
bool can_slice_codes(const Plan& plan) {
  const Axis& across = plan.subframe_filters[0].horizontal;
  return plan.direct && plan.bits == 8 && plan.channels() == plan.colors &&
         plan.columns() % kBlock == 0 && across.end_lit - across.first_lit == across.inputs &&
         across.inputs == plan.columns();
}

void render_from_codes(const Plan& plan, CodeRows& codes, int y, u8* out, u64 totals[3]) {
  const void* const* rgb = codes.read(y);
  for (int color = 0; color < plan.colors; ++color, out += 8 * plan.plane_bytes())
    totals[color] +=
        plan.kernels.slice_codes(plan.level_low_high[0], static_cast<const u8*>(rgb[color]),
                                 plan.columns(), out, plan.plane_bytes(), codes.upcoming(y, color));
}

void render_from_levels(const Plan& plan, LevelRows& level_rows, int y, u8* out, u64 totals[3]) {
  const int count = whole_blocks(plan.columns());
  for (int subframe = 0; subframe < plan.subframes(); ++subframe) {
    const LevelRow* levels = level_rows.make(subframe, y);
    for (int color = 0; color < plan.colors; ++color, out += plan.bits * plan.plane_bytes()) {
      slice_row(plan, levels[color].low, std::min(plan.bits, 8), out);
      totals[color] += plan.kernels.sum_bytes(levels[color].low, count);
      if (!levels[color].high) continue;
      slice_row(plan, levels[color].high, plan.bits - 8, out + 8 * plan.plane_bytes());
      totals[color] += plan.kernels.sum_bytes(levels[color].high, count) << 8;
    }
  }
}

}  // namespace

std::array<u64, 3> render(const Plan& plan, const Picture& picture, u8* planes, int threads) {
  const SolvedLight solved = solve_shift(plan, picture, threads);
  const Axis& down = plan.subframe_filters[0].vertical;
  const bool fused = can_slice_codes(plan);
  const auto row_of = [&](int y) { return planes + std::size_t(y) * plan.row_bytes(); };
  std::atomic<u64> totals[3] = {{0}, {0}, {0}};
  run_in_bands(plan.rows(), threads, [&](Bands& bands) {
    CodeRows codes(plan, picture);
    LevelRows level_rows(plan, picture, solved);
    u64 own_totals[3] = {};
    bands.for_each_row([&](int y) {
      if (fused && y >= down.first_lit && y < down.end_lit)
        render_from_codes(plan, codes, down.starts[y], row_of(y), own_totals);
      else
        render_from_levels(plan, level_rows, y, row_of(y), own_totals);
    });
    for (int color = 0; color < 3; ++color) totals[color] += own_totals[color];
  });
  return {totals[0].load(), totals[1].load(), totals[2].load()};
}

void read_rgb(const Plan& plan, const Picture& picture, int row_step, u8* out) {
  const PictureFormat& format = plan.format;
  const std::size_t rows = (format.height - 1) / row_step + 1, row_bytes = format.code_row_bytes();
  CodeRows codes(plan, picture);
  for (std::size_t row = 0; row < rows; ++row) {
    const void* const* rgb = codes.read(int(row) * row_step);
    for (int color = 0; color < 3; ++color)
      std::memcpy(out + (color * rows + row) * row_bytes, rgb[format.layout == kGray ? 0 : color],
                  row_bytes);
  }
}

}  // namespace dmd
