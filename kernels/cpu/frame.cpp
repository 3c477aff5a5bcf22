#include "frame.h"

#include <cstring>

#include "bands.h"
#include "levels.h"

namespace dmd {
namespace {

// A last, partial block goes through the same kernel, by way of a small buffer.
void slice_row(const Plan& plan, const u8* levels, int bits, u8* planes) {
  const int whole = plan.row_bytes() / 8 * 8, rest = plan.row_bytes() - whole;
  plan.kernels.slice(levels, bits, 8 * whole, planes, plan.plane_bytes());
  if (rest == 0) return;
  u8 block[8][8];
  plan.kernels.slice(levels + 8 * whole, bits, kBlock, reinterpret_cast<u8*>(block), 8);
  for (int bit = 0; bit < bits; ++bit)
    for (int byte = 0; byte < rest; ++byte)
      planes[bit * plan.plane_bytes() + whole + byte] = block[bit][byte];
}

SolvedLight solve_if_planned(const Plan& plan, const Picture& picture, int threads) {
  return plan.solves_shift() ? solve_shift(plan, picture, threads) : SolvedLight();
}

void accumulate_together(const Plan& plan, const TimedPicture* batch, std::size_t pictures,
                         u64* sums, int threads) {
  const SolvedLight solved = solve_if_planned(plan, batch[0].picture, threads);
  const int count = whole_blocks(plan.columns());
  share_rows(plan.rows(), threads, [&](Bands& bands) {
    std::vector<LevelRows> makers;
    makers.reserve(pictures);
    for (std::size_t index = 0; index < pictures; ++index)
      makers.emplace_back(plan, batch[index].picture, solved);
    bands.for_each_row([&](int y) {
      for (std::size_t index = 0; index < pictures; ++index) {
        for (int subframe = 0; subframe < plan.subframes(); ++subframe) {
          const LevelRow* levels = makers[index].make(subframe, y);
          for (int color = 0; color < plan.colors; ++color)
            plan.kernels.accumulate(levels[color].low, levels[color].high, batch[index].weight,
                                    count, sums + (std::size_t(color) * plan.rows() + y) * count);
        }
      }
    });
  });
}

}  // namespace

std::array<u64, 3> render(const Plan& plan, const Picture& picture, u8* planes, int threads) {
  const SolvedLight solved = solve_if_planned(plan, picture, threads);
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

void accumulate(const Plan& plan, const std::vector<TimedPicture>& batch, u64* sums, int threads) {
  // Solved subframes are whole frames in memory, so those go one picture at a time.
  const std::size_t together = plan.solves_shift() ? 1 : batch.size();
  for (std::size_t first = 0; first < batch.size(); first += together)
    accumulate_together(plan, &batch[first], together, sums, threads);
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

void unslice(const u8* planes, int bits, std::size_t bytes, u8* levels) {
  for (std::size_t byte = 0; byte < bytes; ++byte) {
    u64 by_bit = 0;
    for (int bit = 0; bit < bits; ++bit) by_bit |= u64(planes[bit * bytes + byte]) << 8 * bit;
    const u64 mirrors = transpose_bits(by_bit);
    for (int x = 0; x < 8; ++x) levels[8 * byte + x] = u8(mirrors >> (56 - 8 * x));
  }
}

}  // namespace dmd
