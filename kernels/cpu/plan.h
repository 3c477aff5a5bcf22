// A plan from pipeline/dmdplanes/render/plan, laid out for one instruction set.
#pragma once

#include <optional>

#include "resample.h"
#include "stages.h"

namespace dmd {

constexpr int kMaxPlanes = 5;  // Three colors, and two that stages add.

struct PictureFormat {
  Layout layout;
  int width, height;
  SampleFormat sample;
  bool chroma_halved_x, chroma_halved_y;
  int chroma_phase_x, chroma_phase_y;

  bool is_yuv() const { return layout == kYuvPlanar || layout == kYuvSemiplanar; }
  int sample_bytes() const { return sample.depth > 8 ? 2 : 1; }
  int color_planes() const {
    return layout == kYuvSemiplanar ? 2 : layout == kRgbPlanar || layout == kYuvPlanar ? 3 : 1;
  }
  PlaneShape plane_shape(int plane) const;
};

// Code to light, in the form that the depth's lookup kernel takes.
struct LightTable {
  WordTable of_bytes;
  std::vector<i16> deep;
};

// The solver works in place, so a step must have all the errors that a row of mirrors bears on
// before it changes that row.
struct SolverSchedule {
  struct Row {
    RowRange errors;   // To have made by then.
    RowRange mirrors;  // What those depend on, and the row itself. Neither end ever goes back.
  };
  std::vector<Row> rows;
  // How many of each kind to keep at hand, so that none is made twice.
  int canvas_rows, target_rows, mirror_rows, error_rows;
};

struct Plan {
  Plan(const RowKernels& row_kernels, const Tables& tables);
  Plan(const Plan&) = delete;

  int subframes() const { return int(subframe_filters.size()); }
  int rows() const { return subframe_filters[0].vertical.outputs(); }
  int columns() const { return subframe_filters[0].horizontal.outputs(); }
  int row_bytes() const { return (columns() + 7) / 8; }
  std::size_t plane_bytes() const { return std::size_t(rows()) * row_bytes(); }
  std::size_t frame_bytes() const { return plane_bytes() * subframes() * colors * bits; }
  // Rows of light per source row: gray and mono need only one.
  int channels() const { return format.layout == kGray ? 1 : colors; }
  ImageShape source_shape() const { return {1, channels(), format.height, format.width}; }
  ImageShape canvas_shape() const {
    return fit ? ImageShape{1, channels(), fit->vertical.outputs(), fit->horizontal.outputs()}
               : source_shape();
  }
  ImageShape mirrors_shape() const { return {subframes(), channels(), rows(), columns()}; }
  // Of the codes that gamma is applied to.
  int code_depth() const { return code_stages.empty() ? format.sample.depth : 16; }
  int code_bytes() const { return code_depth() > 8 ? 2 : 1; }
  int level_bytes() const { return bits > 8 ? 2 : 1; }
  int usable_threads(int threads) const;
  int shortest_band() const;
  // 8-bit codes to 8-bit levels, unscaled and filling rows of whole blocks, as with 1080p video on
  // a 1080p array.
  bool looks_up_whole_rows() const {
    const Axis& across = subframe_filters[0].horizontal;
    return direct && code_depth() == 8 && bits == 8 && channels() == colors &&
           columns() % kBlock == 0 && across.end_lit - across.first_lit == across.inputs &&
           across.inputs == columns();
  }
  // Whether a picture's rows in hand may be many, so that pictures should go one at a time.
  bool needs_much_memory() const;
  bool mixes_to_mono() const { return light.size() == 3; }
  bool solves_shift() const { return !solver_steps.empty(); }
  bool has_momentum() const { return solves_shift() && solver_steps.back().momentum != 0; }
  // Whether the gamma table in use has a curve fit, which AVX2 looks up faster.
  bool tables_are_fitted() const {
    if (direct && code_depth() > 8) return deep_levels.fit.is_close;
    return direct ? level_low_high[0].fit.exact : light[0].of_bytes.fit.exact;
  }
  const u16* thresholds(int subframe, int color, int y) const {
    return &dither[((subframe * colors + color) * kDitherSide + y % kDitherSide) * kDitherSide];
  }

  const RowKernels& kernels;
  PictureFormat format;
  YuvMatrix matrix;
  int bits, colors, white;
  bool dithers;
  std::vector<u16> dither;
  std::vector<PlaneShape> plane_shapes;  // The picture's colors, then those that stages add.
  std::vector<std::unique_ptr<CodeStage>> code_stages;
  std::vector<LightTable> light;  // By code, or by the last code stage's index to its final codes.
  std::optional<Filter> fit;
  std::vector<std::unique_ptr<LightStage>> canvas_stages, mirror_stages;
  std::vector<Filter> subframe_filters;

  // With nothing between gamma and slicing, one lookup takes a code to its level.
  bool direct;
  ByteTable level_low_high[2] = {};
  std::vector<u8> deep_level_entries;
  DeepLevels deep_levels = {};
  int bar_level = 0;

  // For solved pixel shift: canvas to screen, each subframe to screen, and back.
  std::vector<Filter> target_filter, to_screen, to_mirrors;
  std::vector<SolverStep> solver_steps;
  SolverSchedule solver_schedule = {};
};

}  // namespace dmd
