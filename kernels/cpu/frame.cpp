#include "frame.h"

#include <cstring>

#include "bands.h"
#include "levels.h"

namespace dmd {

std::array<u64, 3> render(const Plan& plan, const Picture& picture, u8* planes, int threads) {
  const SolvedLight solved = solve_shift(plan, picture, threads);
  const int count = whole_blocks(plan.columns());
  std::atomic<u64> totals[3] = {{0}, {0}, {0}};
  share_rows(plan.rows(), threads, [&](Bands& bands) {
    LevelRows maker(plan, picture, solved);
    u64 own_totals[3] = {};
    bands.for_each_row([&](int y) {
      u8* out = planes + std::size_t(y) * plan.row_bytes();
      for (int subframe = 0; subframe < plan.subframes(); ++subframe) {
        const LevelRow* levels = maker.make(subframe, y);
        for (int color = 0; color < plan.colors; ++color, out += plan.bits * plan.plane_bytes()) {
          slice_row(plan, levels[color].low, std::min(plan.bits, 8), out);
          own_totals[color] += plan.kernels.sum_bytes(levels[color].low, count);
          if (!levels[color].high) continue;
          slice_row(plan, levels[color].high, plan.bits - 8, out + 8 * plan.plane_bytes());
          own_totals[color] += plan.kernels.sum_bytes(levels[color].high, count) << 8;
        }
      }
    });
    for (int color = 0; color < 3; ++color) totals[color] += own_totals[color];
  });
  return {totals[0].load(), totals[1].load(), totals[2].load()};
}

void read_rgb(const Plan& plan, const Picture& picture, u8* out) {
  const std::size_t height = plan.format.height, row_bytes = plan.format.plane_row_bytes(0);
  CodeRows codes(plan, picture);
  for (std::size_t y = 0; y < height; ++y) {
    const void* const* rgb = codes.read(int(y));
    for (int color = 0; color < 3; ++color)
      std::memcpy(out + (color * height + y) * row_bytes, rgb[color], row_bytes);
  }
}

void unslice(const RowKernels& kernels, const u8* planes, int bits, std::size_t bytes, u8* levels) {
  const std::size_t whole = bytes / 8 * 8;
  kernels.unslice(planes, bytes, bits, int(8 * whole), levels);
  if (whole == bytes) return;
  u8 block[8 * 8] = {}, last[kBlock];
  for (int bit = 0; bit < bits; ++bit)
    std::memcpy(block + 8 * bit, planes + bit * bytes + whole, bytes - whole);
  kernels.unslice(block, 8, bits, kBlock, last);
  std::memcpy(levels + 8 * whole, last, 8 * (bytes - whole));
}

}  // namespace dmd
