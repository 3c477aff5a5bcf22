// A plan from pipeline/dmdplanes/render/plan, laid out for one instruction set.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "resample.h"

namespace dmd {

// The plan as backends/cpu.py sends it: lists of integers, by name.
using Tables = std::map<std::string, std::vector<i64>>;

struct PictureFormat {
  Layout layout;
  int width, height;
  SampleFormat sample;
  bool chroma_halved_x, chroma_halved_y;
  int chroma_phase_x, chroma_phase_y;
  bool hdr;
  int alpha_depth, gain_rows;  // 0 where there is no alpha, or no gain map.

  bool is_yuv() const { return layout == kYuvPlanar || layout == kYuvSemiplanar; }
  bool is_adjusted() const { return hdr || alpha_depth || gain_rows; }
  int sample_bytes() const { return sample.depth > 8 ? 2 : 1; }
  // Of the codes that gamma is applied to.
  int code_depth() const { return is_adjusted() ? 16 : sample.depth; }
  int code_row_bytes() const { return width * (code_depth() > 8 ? 2 : 1); }
  int chroma_width() const { return chroma_halved_x ? (width + 1) / 2 : width; }
  int chroma_height() const { return chroma_halved_y ? (height + 1) / 2 : height; }
  int color_planes() const {
    return layout == kYuvSemiplanar ? 2 : layout == kRgbPlanar || layout == kYuvPlanar ? 3 : 1;
  }
  // Alpha follows the color planes, and the gain map comes last.
  int plane_count() const { return color_planes() + (alpha_depth != 0) + (gain_rows != 0); }
  int plane_rows(int plane) const;
  int plane_row_bytes(int plane) const;
};

// What a ToneMap points to. `signal` has a spare last entry, for look_up_deep.
struct ToneTables {
  std::vector<int> light, hlg_gains, roll_offs, luminance, gamut;
  std::vector<u16> signal;

  ToneMap map() const;
};

// Code to light, in the form that the depth's lookup kernel takes.
struct LightTable {
  WordTable of_bytes;
  std::vector<i16> deep;
};

struct Plan {
  Plan(const RowKernels& row_kernels, const Tables& tables);

  int subframes() const { return int(subframe_filters.size()); }
  int rows() const { return subframe_filters[0].vertical.outputs(); }
  int columns() const { return subframe_filters[0].horizontal.outputs(); }
  int row_bytes() const { return (columns() + 7) / 8; }
  std::size_t plane_bytes() const { return std::size_t(rows()) * row_bytes(); }
  std::size_t frame_bytes() const { return plane_bytes() * subframes() * colors * bits; }
  // Rows of light per source row: gray and mono need only one.
  int channels() const { return format.layout == kGray ? 1 : colors; }
  bool mixes_to_mono() const { return light.size() == 3; }
  bool solves_shift() const { return !momentums.empty(); }
  // Whether the gamma table in use has a curve fit, which AVX2 looks up faster.
  bool tables_are_fitted() const {
    return direct ? level_low_high[0].fit.exact : light[0].of_bytes.fit.exact;
  }
  // Where tone mapping is the only adjustment, its last table is folded into the light tables.
  bool folds_signal() const { return format.hdr && !format.alpha_depth && !format.gain_rows; }
  const u16* thresholds(int subframe, int color, int y) const {
    return &dither[((subframe * colors + color) * kDitherSide + y % kDitherSide) * kDitherSide];
  }

  const RowKernels& kernels;
  PictureFormat format;
  YuvMatrix matrix;
  int bits, colors, white;
  bool dithers;
  std::vector<u16> dither;
  ToneTables tone;
  std::vector<u64> alpha_scales;
  std::vector<LightTable> light;
  std::vector<Filter> subframe_filters;

  // With nothing between gamma and slicing, one lookup takes an 8-bit code to its level.
  bool direct;
  ByteTable level_low_high[2] = {};

  // For solved pixel shift: source to screen, each subframe to screen, and back.
  std::vector<Filter> target_filter, to_screen, to_mirrors;
  std::vector<int> momentums;
};

}  // namespace dmd
