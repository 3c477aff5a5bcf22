#include "residuals.h"

#include <numeric>

#include "levels.h"

namespace dmd {
namespace {

constexpr int kGreen = 1;

// Reads and writes one color's planes as rows of numbers. Level is u8 up to 8 bits, else u16.
// Only the low `bits` of a number are written, so arithmetic may overflow into the others.
template <class Level>
class LevelCodec {
 public:
  LevelCodec(const RowKernels& kernels, const PlaneStack& in, int colors, u8* out)
      : bits(in.count / colors), kernels_(kernels), in_(in), out_(out), halves_(2, in.columns) {}

  void read(int color, int y, Level* levels) {
    const PlaneStack own = {in_.row(color * bits, 0), bits, in_.rows, in_.columns};
    if constexpr (sizeof(Level) == 1) {
      unslice_row(kernels_, own, 0, y, levels);
    } else {
      u8 *const low = halves_[0], *const high = halves_[1];
      unslice_row(kernels_, own, 0, y, low);
      unslice_row(kernels_, own, 8, y, high);
      for (int x = 0; x < own.columns; ++x) levels[x] = Level(low[x] | high[x] << 8);
    }
  }

  // `levels` must be 0 past the last column, where the padding bits come from.
  void write(int color, int y, const Level* levels) {
    if constexpr (sizeof(Level) == 1) {
      slice(levels, color * bits, bits, y);
    } else {
      for (int half = 0; half < 2; ++half) {
        u8* const bytes = halves_[half];
        const int count = whole_blocks(in_.columns);
        for (int x = 0; x < count; ++x) bytes[x] = u8(levels[x] >> 8 * half);
        slice(bytes, color * bits + 8 * half, half ? bits - 8 : 8, y);
      }
    }
  }

  const int bits;

 private:
  void slice(const u8* bytes, int first_plane, int planes, int y) {
    slice_row(kernels_, bytes, planes, in_.row_bytes(), in_.rows * in_.row_bytes(),
              out_ + (in_.row(first_plane, y) - in_.data));
  }

  const RowKernels& kernels_;
  const PlaneStack in_;
  u8* const out_;
  Rows<u8> halves_;
};

// Green comes first, since the other two are predicted from it.
int color_in_turn(int turn, int colors) { return colors == 1 ? 0 : (kGreen + turn) % 3; }

template <class Level>
void predict(const RowKernels& kernels, const PlaneStack& planes, int colors, u8* out) {
  LevelCodec<Level> codec(kernels, planes, colors, out);
  const int columns = planes.columns;
  const Level sign = Level(1 << (codec.bits - 1));
  Rows<Level> levels(2, columns), above(3, columns), scratch(3, columns);
  Level *const steps = scratch[0] + 1, *const residuals = scratch[1];
  for (int y = 0; y < planes.rows; ++y) {
    for (int turn = 0; turn < colors; ++turn) {
      const int color = color_in_turn(turn, colors);
      Level *const own = levels[turn > 0], *const last = above[turn];
      const Level* const green = turn ? levels[0] : scratch[2];  // Or zeros.
      codec.read(color, y, own);
      for (int x = 0; x < columns; ++x) {
        const Level difference = Level(own[x] - green[x]);
        steps[x] = Level(difference - last[x]);
        last[x] = difference;
      }
      for (int x = 0; x < columns; ++x) {
        const Level residual = Level(steps[x] - steps[x - 1]);
        residuals[x] = Level((residual + residual) ^ (Level(residual & sign) ? -1 : 0));
      }
      codec.write(color, y, residuals);
    }
  }
}

template <class Level>
void restore(const RowKernels& kernels, const PlaneStack& residuals, int colors, u8* out) {
  LevelCodec<Level> codec(kernels, residuals, colors, out);
  const int columns = residuals.columns;
  Rows<Level> above(3, columns), scratch(3, columns);
  Level *const steps = scratch[0], *const levels = scratch[1];
  for (int y = 0; y < residuals.rows; ++y) {
    for (int turn = 0; turn < colors; ++turn) {
      const int color = color_in_turn(turn, colors);
      Level* const last = above[turn];
      const Level* const green = turn ? above[0] : scratch[2];  // Or zeros.
      codec.read(color, y, steps);
      for (int x = 0; x < columns; ++x) steps[x] = Level(steps[x] >> 1 ^ -(steps[x] & 1));
      std::partial_sum(steps, steps + columns, steps);
      for (int x = 0; x < columns; ++x) last[x] = Level(last[x] + steps[x]);
      for (int x = 0; x < columns; ++x) levels[x] = Level(last[x] + green[x]);
      codec.write(color, y, levels);
    }
  }
}

}  // namespace

void to_residuals(const RowKernels& kernels, const PlaneStack& planes, int colors, u8* out) {
  (planes.count <= 8 * colors ? predict<u8> : predict<u16>)(kernels, planes, colors, out);
}

void from_residuals(const RowKernels& kernels, const PlaneStack& residuals, int colors, u8* out) {
  (residuals.count <= 8 * colors ? restore<u8> : restore<u16>)(kernels, residuals, colors, out);
}

}  // namespace dmd
