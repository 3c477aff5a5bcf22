#include "frame.h"

#include "bands.h"
#include "levels.h"
#include "residuals.h"

namespace dmd {
namespace {

void render_from_codes(const Plan& plan, CodeRows& codes, int y, u8* out, u64 totals[3]) {
  const u8* const* rgb = codes.read_lit(y);
  for (int color = 0; color < plan.colors; ++color, out += 8 * plan.plane_bytes())
    totals[color] += plan.kernels.slice_codes(plan.level_low_high[0], rgb[color], plan.columns(),
                                              out, plan.plane_bytes(), codes.upcoming(y, color));
}

// `predictors` has one for each subframe, or none for the planes of the levels themselves.
void render_from_levels(const Plan& plan, LevelRows& level_rows, std::vector<Predictor>& predictors,
                        int y, u8* out, u64 totals[3]) {
  const int count = whole_blocks(plan.columns());
  for (int subframe = 0; subframe < plan.subframes(); ++subframe) {
    const LevelRow* levels = level_rows.make(subframe, y);
    for (int color = 0; color < plan.colors; ++color, out += plan.bits * plan.plane_bytes()) {
      const LevelRow own = levels[color];
      slice_row(plan.kernels,
                predictors.empty() ? own : predictors[subframe].residuals_of(levels, color),
                plan.bits, plan.row_bytes(), plan.plane_bytes(), out);
      totals[color] += plan.kernels.sum_bytes(own.low, count);
      if (own.high) totals[color] += plan.kernels.sum_bytes(own.high, count) << 8;
    }
  }
}

// For the row above a band, which another thread renders.
void prime_predictors(const Plan& plan, LevelRows& level_rows, std::vector<Predictor>& predictors,
                      int y) {
  for (int subframe = 0; subframe < int(predictors.size()); ++subframe) {
    const LevelRow* levels = level_rows.make(subframe, y);
    for (int color = 0; color < plan.colors; ++color)
      predictors[subframe].residuals_of(levels, color);
  }
}

template <class Code>
void copy_thinned(const void* row, std::size_t step, std::size_t count, Code* out) {
  const Code* codes = static_cast<const Code*>(row);
  const auto copy = [=](std::size_t own_step) {
    for (std::size_t x = 0; x < count; ++x) out[x] = codes[x * own_step];
  };
  // Compilers vectorize the steps that they know, and --caic takes every fourth pixel of 1080p.
  step == 1 ? copy(1) : step == 4 ? copy(4) : copy(step);
}

}  // namespace

std::array<u64, 3> render(const Plan& plan, const Picture& picture, bool as_residuals, u8* planes,
                          int threads) {
  const Axis& down = plan.subframe_filters[0].vertical;
  const bool fused = plan.looks_up_whole_rows() && !as_residuals;
  const auto row_of = [&](int y) { return planes + std::size_t(y) * plan.row_bytes(); };
  std::atomic<u64> totals[3] = {{0}, {0}, {0}};
  run_in_bands(plan.rows(), plan.usable_threads(threads), plan.shortest_band(), [&](Bands& bands) {
    LevelRows level_rows(plan, picture);
    std::vector<Predictor> predictors;
    for (int subframe = 0; as_residuals && subframe < plan.subframes(); ++subframe)
      predictors.emplace_back(plan.kernels, plan.colors, plan.bits, plan.columns());
    u64 own_totals[3] = {};
    int next_y = 0;
    bands.for_each_row([&](int y) {
      if (y != next_y) prime_predictors(plan, level_rows, predictors, y - 1);
      next_y = y + 1;
      if (fused && down.is_lit(y))
        render_from_codes(plan, level_rows.codes(), down.starts[y], row_of(y), own_totals);
      else
        render_from_levels(plan, level_rows, predictors, y, row_of(y), own_totals);
    });
    for (int color = 0; color < 3; ++color) totals[color] += own_totals[color];
  });
  return {totals[0].load(), totals[1].load(), totals[2].load()};
}

void read_rgb(const Plan& plan, const Picture& picture, int step, u8* out) {
  const PictureFormat& format = plan.format;
  const std::size_t rows = thinned(format.height, step), columns = thinned(format.width, step);
  CodeRows codes(plan, picture);
  const auto read_as = [&](auto* all) {
    for (std::size_t row = 0; row < rows; ++row) {
      const void* const* rgb = codes.read(int(row) * step);
      for (int color = 0; color < 3; ++color) {
        auto* own = all + (color * rows + row) * columns;
        copy_thinned(rgb[format.layout == kGray ? 0 : color], step, columns, own);
      }
    }
  };
  plan.code_depth() > 8 ? read_as(reinterpret_cast<u16*>(out)) : read_as(out);
}

}  // namespace dmd
