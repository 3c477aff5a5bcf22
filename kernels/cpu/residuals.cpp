#include "residuals.h"

#include <numeric>

#include "plain_rows.h"

namespace dmd {
namespace {

constexpr int kGreen = 1;

bool subtracts_green(int color, int colors) { return colors == 3 && color != kGreen; }

// Reads a subframe's planes, and writes as many, a row of one color at a time.
class PlaneRows {
 public:
  PlaneRows(const RowKernels& kernels, const PlaneStack& in, int colors, u8* out)
      : bits(in.count / colors), kernels_(kernels), in_(in), out_(out), bytes_(6, in.columns) {}

  LevelRow read(int color, int y) {
    const PlaneStack own = {in_.row(color * bits, 0), bits, in_.rows, in_.columns};
    const LevelRow levels = {bytes_[2 * color], bytes_[2 * color + 1]};
    unslice_row(kernels_, own, 0, y, levels.low);
    if (bits > 8) unslice_row(kernels_, own, 8, y, levels.high);
    return levels;
  }

  void write(int color, int y, LevelRow levels) {
    slice_row(kernels_, levels, bits, in_.row_bytes(), in_.rows * in_.row_bytes(),
              out_ + (in_.row(color * bits, y) - in_.data));
  }

  const int bits;

 private:
  const RowKernels& kernels_;
  const PlaneStack in_;
  u8* const out_;
  Rows<u8> bytes_;
};

template <class Level>
void restore(const RowKernels& kernels, const PlaneStack& residuals, int colors, u8* out) {
  PlaneRows planes(kernels, residuals, colors, out);
  const int columns = residuals.columns;
  Rows<Level> above(3, columns), scratch(2, columns);
  Rows<u8> bytes(2, columns);
  Level* const steps = scratch[0];
  const LevelRow levels = {bytes[0], bytes[1]};
  for (int y = 0; y < residuals.rows; ++y) {
    for (int turn = 0; turn < colors; ++turn) {
      const int color = (kGreen + turn) % colors;  // Green first, since the others need it.
      Level* const last = above[color];
      const Level* const green = subtracts_green(color, colors) ? above[kGreen] : scratch[1];
      const LevelRow zigzags = planes.read(color, y);
      for (int x = 0; x < columns; ++x) {
        const Level zigzag = level_at<Level>(zigzags, x);
        steps[x] = Level(zigzag >> 1 ^ -(zigzag & 1));
      }
      std::partial_sum(steps, steps + columns, steps);
      for (int x = 0; x < columns; ++x) last[x] = Level(last[x] + steps[x]);
      for (int x = 0; x < columns; ++x) set_level(levels, x, Level(last[x] + green[x]));
      planes.write(color, y, levels);
    }
  }
}

}  // namespace

Predictor::Predictor(const RowKernels& kernels, int colors, int bits, int columns)
    : kernels_(kernels),
      colors_(colors),
      bits_(bits),
      columns_(columns),
      steps_(colors, columns),
      residuals_(2, columns),
      zeros_(1, columns) {}

LevelRow Predictor::residuals_of(const LevelRow* levels, int color) {
  const LevelRow residuals = {residuals_[0], residuals_[1]}, zeros = {zeros_[0], zeros_[0]};
  const LevelRow green = subtracts_green(color, colors_) ? levels[kGreen] : zeros;
  kernels_.predict(levels[color], green, bits_, columns_, steps_[color], residuals);
  return residuals;
}

void to_residuals(const RowKernels& kernels, const PlaneStack& planes, int colors, u8* out) {
  PlaneRows rows(kernels, planes, colors, out);
  Predictor predictor(kernels, colors, rows.bits, planes.columns);
  for (int y = 0; y < planes.rows; ++y) {
    LevelRow levels[3];
    for (int color = 0; color < colors; ++color) levels[color] = rows.read(color, y);
    for (int color = 0; color < colors; ++color)
      rows.write(color, y, predictor.residuals_of(levels, color));
  }
}

void from_residuals(const RowKernels& kernels, const PlaneStack& residuals, int colors, u8* out) {
  (residuals.count <= 8 * colors ? restore<u8> : restore<u16>)(kernels, residuals, colors, out);
}

}  // namespace dmd
