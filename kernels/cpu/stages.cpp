// Each constructor checks its tables, so that no pixel can index past one.
#include "stages.h"

#include <array>
#include <cstdlib>
#include <limits>

namespace dmd {
namespace {

int power_of_two_from(int count) {
  int power = 1;
  while (power < count) power *= 2;
  return power;
}

std::array<const i16*, 3> channels_of(LightRows& input, int y, int channels) {
  return {input(y, 0), input(y, 1 % channels), input(y, 2 % channels)};
}

class ToneMapStage : public CodeStage {
 public:
  ToneMapStage(const RowKernels& kernels, const PlanPart& tables, ImageShape shape, int depth)
      : kernels_(kernels),
        count_(whole_blocks(shape.columns)),
        light_(tables.list<int>("light")),
        hlg_gains_(tables.list<int>("hlg_gains")),
        roll_offs_(tables.list<int>("roll_offs")) {
    final_codes = tables.list<u16>("signal");
    const auto weights = tables.list<i64, int>("luminance"), gamut = tables.list<i64, int>("gamut");
    const std::size_t by_light = light_index(kSdrWhite) + 1;
    const std::size_t by_peak = roll_off_index({std::numeric_limits<int>::max(), 0, 0}) + 1;
    require_of_plan(shape.channels == 3 && light_.size() == std::size_t(1) << depth &&
                        final_codes.size() == by_light && roll_offs_.size() == by_peak &&
                        (hlg_gains_.empty() || hlg_gains_.size() == by_light) &&
                        weights.size() == 3 && gamut.size() == 6,
                    "tone map");
    final_codes.push_back(0);
    map_ = {light_.data(),
            hlg_gains_.empty() ? nullptr : hlg_gains_.data(),
            roll_offs_.data(),
            final_codes.data(),
            {weights[0], weights[1], weights[2]},
            {{gamut[0], gamut[1]}, {gamut[2], gamut[3]}, {gamut[4], gamut[5]}}};
  }

  ChangeRow rows(const Plane*) const override {
    return [this](int, u16* const* codes) { kernels_.tone_map(map_, count_, codes); };
  }

 private:
  const RowKernels& kernels_;
  const int count_;
  const std::vector<int> light_, hlg_gains_, roll_offs_;
  ToneMap map_;
};

class OverBlackStage : public CodeStage {
 public:
  OverBlackStage(const RowKernels& kernels, const PlanPart& tables, ImageShape shape, int plane)
      : kernels_(kernels),
        shape_(shape),
        plane_(plane),
        depth_(tables.number("alpha_depth")),
        scales_(tables.list<u64>("scales")) {
    require_of_plan(depth_ >= 8 && depth_ <= 16 && scales_.size() == std::size_t(1) << depth_,
                    "alpha table");
    plane_shape = {shape.rows, shape.columns * (depth_ > 8 ? 2 : 1)};
  }

  // The row after the colors is scratch.
  ChangeRow rows(const Plane* planes) const override {
    return [this, planes](int y, u16* const* codes) {
      std::fill_n(codes[3] + shape_.columns, kBlock, 0);
      kernels_.widen(planes[plane_].row(y), {depth_, 0}, shape_.columns, codes[3]);
      kernels_.over_black(scales_.data(), codes[3], shape_.channels, whole_blocks(shape_.columns),
                          codes);
    };
  }

 private:
  const RowKernels& kernels_;
  const ImageShape shape_;
  const int plane_, depth_;
  const std::vector<u64> scales_;
};

// One thread's use of a gain map. It keeps the two rows of the map that it was last between.
class GainRows {
 public:
  GainRows(const RowKernels& kernels, Plane map, int map_rows, ImageShape shape, int depth)
      : kernels_(kernels),
        map_(map),
        map_rows_(map_rows),
        shape_(shape),
        depth_(depth),
        gains_(6, shape.columns),
        mild_(9, shape.columns) {}

  void operator()(int y, u16* const* codes) {
    const GainTaps taps = gain_taps(y, shape_.rows, map_rows_);
    if (taps.upper != upper_) take(taps);
    const int count = whole_blocks(shape_.columns);
    for (int color = 0; color < 3; ++color) {
      if (are_mild_[color])
        kernels_.apply_mild_gains({mild_[color], mild_[3 + color], mild_[6 + color]}, taps.weight,
                                  count, codes[color]);
      else
        kernels_.apply_gains(gains_[color], gains_[3 + color], taps.weight, depth_, count,
                             codes[color]);
    }
  }

 private:
  void take(GainTaps taps) {
    upper_ = taps.upper;
    for (int color = 0, columns = shape_.columns; color < 3; ++color) {
      const int* upper = reinterpret_cast<const int*>(map_.row(color * map_rows_ + taps.upper));
      const int* lower = reinterpret_cast<const int*>(map_.row(color * map_rows_ + taps.lower));
      i16 *wholes = mild_[color], *fractions = mild_[3 + color], *rises = mild_[6 + color];
      int misfits = depth_ != 8;
      for (int x = 0; x < columns; ++x) {
        const int base = upper[x] - kMildGainBias, rise = lower[x] - upper[x];
        wholes[x] = i16(base >> 16), fractions[x] = i16(base), rises[x] = i16(rise);
        misfits |= (upper[x] >= kMildGains) | (rise != i16(rise));
      }
      are_mild_[color] = !misfits;
      if (!misfits) continue;
      // Kernels read whole blocks, and what follows a row of the map could overflow their sums.
      std::copy_n(upper, columns, gains_[color]);
      std::copy_n(lower, columns, gains_[3 + color]);
    }
  }

  const RowKernels& kernels_;
  const Plane map_;
  const int map_rows_;
  const ImageShape shape_;
  const int depth_;
  int upper_ = -1;
  Rows<int> gains_;
  Rows<i16> mild_;
  bool are_mild_[3] = {};
};

class ApplyGainsStage : public CodeStage {
 public:
  ApplyGainsStage(const RowKernels& kernels, const PlanPart& tables, ImageShape shape, int depth,
                  int plane)
      : kernels_(kernels),
        shape_(shape),
        depth_(depth),
        plane_(plane),
        gain_rows_(tables.number("gain_rows")) {
    require_of_plan(shape.channels == 3 && gain_rows_ > 0, "gain map");
    plane_shape = {3 * gain_rows_, shape.columns * int(sizeof(int))};
  }

  ChangeRow rows(const Plane* planes) const override {
    return GainRows(kernels_, planes[plane_], gain_rows_, shape_, depth_);
  }

 private:
  const RowKernels& kernels_;
  const ImageShape shape_;
  const int depth_, plane_, gain_rows_;
};

class BlendStage : public LightStage {
 public:
  BlendStage(const RowKernels& kernels, const PlanPart& tables, ImageShape shape)
      : kernels_(kernels),
        shape_(shape),
        white_(tables.number("white")),
        tiles_(tables.list<u16>("tiles")),
        numbers_(tables.list<int>("tile_numbers")) {
    const int tiles = int(tiles_.size() / ((1 + shape.channels) * kTilePixels));
    require_of_plan(numbers_.size() == first_tile(shape.subframes, 0) &&
                        std::all_of(numbers_.begin(), numbers_.end(),
                                    [&](int number) { return number >= 0 && number < tiles; }),
                    "blend tiles");
  }

  LightRows::MakeRow rows(LightRows& input, int subframe) const override {
    return [this, &input, subframe](int y, i16* const* out) {
      kernels_.blend({tiles_.data(), &numbers_[first_tile(subframe, y)], shape_.channels, white_},
                     channels_of(input, y, shape_.channels).data(), whole_blocks(shape_.columns),
                     out);
    };
  }

 private:
  std::size_t first_tile(int subframe, int y) const {
    return std::size_t(subframe * shape_.rows + y) * (whole_blocks(shape_.columns) / kTilePixels);
  }

  const RowKernels& kernels_;
  const ImageShape shape_;
  const int white_;
  const std::vector<u16> tiles_;
  const std::vector<int> numbers_;
};

class ColorMatrixStage : public LightStage {
 public:
  ColorMatrixStage(const RowKernels& kernels, const PlanPart& tables, ImageShape shape)
      : kernels_(kernels), count_(whole_blocks(shape.columns)) {
    const auto gains = tables.list<i64, int>("gains");
    require_of_plan(shape.channels == 3 && gains.size() == 6, "color matrix");
    matrix_ = {{{gains[0], gains[1]}, {gains[2], gains[3]}, {gains[4], gains[5]}},
               tables.number("fraction_bits"),
               tables.number("white")};
  }

  LightRows::MakeRow rows(LightRows& input, int) const override {
    return [this, &input](int y, i16* const* out) {
      kernels_.mix_colors(matrix_, channels_of(input, y, 3).data(), count_, out);
    };
  }

 private:
  const RowKernels& kernels_;
  const int count_;
  ColorMatrix matrix_;
};

class WarpStage : public LightStage {
 public:
  WarpStage(const RowKernels& kernels, const PlanPart& tables, ImageShape shape)
      : kernels_(kernels),
        shape_(shape),
        row_octets_((shape.columns + 7) / 8),
        position_mask_(tables.number("position_mask")),
        octets_(std::size_t(shape.rows) * row_octets_) {
    const std::vector<int> numbers = tables.list<int>("octets");
    require_of_plan(numbers.size() * sizeof(int) == octets_.size() * sizeof(WarpOctet) &&
                        position_mask_ < 0 && position_mask_ >= -(1 << kPositionBits),
                    "warp size");
    std::memcpy(octets_.data(), numbers.data(), numbers.size() * sizeof(int));
    for (int y = 0; y < shape.rows; ++y) {
      window_rows = std::max(window_rows, windows_.emplace_back(rows_read_by(y)).size());
    }
  }

  LightRows::MakeRow rows(LightRows& input, int) const override {
    return [this, &input](int y, i16* const* out) {
      input.make(windows_[y]);
      kernels_.warp({&octets_[std::size_t(y) * row_octets_], shape_.channels, shape_.rows,
                     shape_.columns, position_mask_},
                    input.ring(), 8 * row_octets_, out);
    };
  }

 private:
  RowRange rows_read_by(int y) const {
    RowRange window;
    for (int at = y * row_octets_; at < (y + 1) * row_octets_; ++at) {
      const WarpOctet& octet = octets_[at];
      if (octet.width == 0) continue;
      require_of_plan(fits(octet.left, octet.step_x, octet.width, shape_.columns) &&
                          fits(octet.top, octet.step_y, octet.height, shape_.rows),
                      "warp box");
      for (const int top : {octet.top, octet.top + 7 * octet.step_y}) {
        const BoxSide down = box_side(top, octet.height, shape_.rows, position_mask_);
        window = window.with({first_pixel(down), last_pixel(down) + 1});
      }
    }
    return window;
  }

  static bool fits(i64 start, i64 step, int size, int pixels) {
    return std::abs(start) + 8 * std::abs(step) <= 1 << 30 && size >= 1 << kPositionBits &&
           size <= pixels << kPositionBits;
  }

  const RowKernels& kernels_;
  const ImageShape shape_;
  const int row_octets_, position_mask_;
  std::vector<WarpOctet> octets_;
  std::vector<RowRange> windows_;
};

class DiffuseErrorsStage : public LightStage {
 public:
  DiffuseErrorsStage(const RowKernels& kernels, const PlanPart& tables, ImageShape shape)
      : kernels_(kernels), shape_(shape), fraction_bits_(tables.number("fraction_bits")) {
    require_of_plan(fraction_bits_ >= 1 && fraction_bits_ <= 15, "diffusion");
    is_serial = true;
  }

  LightRows::MakeRow rows(LightRows& input, int) const override {
    return [this, &input, errors = Rows<int>(shape_.channels, shape_.columns)](
               int y, i16* const* out) mutable {
      for (int channel = 0; channel < shape_.channels; ++channel)
        kernels_.diffuse_errors(input(y, channel), fraction_bits_, shape_.columns, errors[channel],
                                out[channel]);
    };
  }

 private:
  const RowKernels& kernels_;
  const ImageShape shape_;
  const int fraction_bits_;
};

}  // namespace

std::unique_ptr<CodeStage> make_code_stage(const RowKernels& kernels, const PlanPart& tables,
                                           ImageShape shape, int depth, int plane) {
  const std::string kind = tables.text("kind");
  if (kind == "tone_map") return std::make_unique<ToneMapStage>(kernels, tables, shape, depth);
  if (kind == "over_black") return std::make_unique<OverBlackStage>(kernels, tables, shape, plane);
  require_of_plan(kind == "apply_gains", "no stage on codes is called " + kind);
  return std::make_unique<ApplyGainsStage>(kernels, tables, shape, depth, plane);
}

std::unique_ptr<LightStage> make_light_stage(const RowKernels& kernels, const PlanPart& tables,
                                             ImageShape shape) {
  const std::string kind = tables.text("kind");
  if (kind == "blend") return std::make_unique<BlendStage>(kernels, tables, shape);
  if (kind == "color_matrix") return std::make_unique<ColorMatrixStage>(kernels, tables, shape);
  if (kind == "warp") return std::make_unique<WarpStage>(kernels, tables, shape);
  require_of_plan(kind == "diffuse_errors", "no stage on light is called " + kind);
  return std::make_unique<DiffuseErrorsStage>(kernels, tables, shape);
}

LightRows::LightRows(ImageShape shape, int window_rows, MakeRow make)
    : channels_(shape.channels),
      slot_mask_(power_of_two_from(window_rows) - 1),
      make_(std::move(make)),
      slot_rows_(slot_mask_ + 1, -1),
      light_(std::min(slot_mask_ + 1, shape.rows) * channels_, shape.columns) {}

void LightRows::fill(int y, int slot) {
  slot_rows_[slot] = y;
  i16* out[kMostChannels] = {};
  for (int channel = 0; channel < channels_; ++channel)
    out[channel] = light_[slot * channels_ + channel];
  make_(y, out);
}

}  // namespace dmd
