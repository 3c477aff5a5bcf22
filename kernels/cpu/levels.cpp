#include "levels.h"

#include <cstring>

namespace dmd {

void slice_row(const RowKernels& kernels, const u8* levels, int bits, std::size_t row_bytes,
               std::size_t plane_bytes, u8* planes) {
  constexpr std::size_t kBlockBytes = kBlock / 8;
  if (row_bytes < kBlockBytes) {
    u8 block[8 * kBlockBytes];
    kernels.slice(levels, bits, kBlock, block, kBlockBytes);
    for (int bit = 0; bit < bits; ++bit)
      std::memcpy(planes + bit * plane_bytes, block + bit * kBlockBytes, row_bytes);
    return;
  }
  kernels.slice(levels, bits, int(row_bytes / kBlockBytes) * kBlock, planes, plane_bytes);
  // What is left of the row is done as a whole block that overlaps the one before.
  const std::size_t last = row_bytes - kBlockBytes;
  if (row_bytes % kBlockBytes)
    kernels.slice(levels + 8 * last, bits, kBlock, planes + last, plane_bytes);
}

LevelRows::LevelRows(const Plan& plan, const Picture& picture)
    : plan_(plan),
      picture_(picture),
      bytes_(2 * plan.colors, plan.columns()),
      // Gray gives every color the same levels, unless dither sets them apart.
      distinct_colors_(plan.dithers ? plan.colors : plan.channels()) {
  for (int color = 0; color < plan.colors; ++color) {
    const int own = color % distinct_colors_;
    levels_[color] = {bytes_[own], plan.bits > 8 ? bytes_[plan.colors + own] : nullptr};
  }
  if (plan.direct) {
    codes_.emplace(plan, picture);
    return;
  }
  if (plan.solves_shift())
    solved_.emplace(plan, picture);
  else
    canvas_.emplace(plan, picture, window_of(plan.subframe_filters));
  if (plan.mirror_stages.empty()) {
    if (canvas_) resamplers_ = resamplers_for(plan.subframe_filters, plan.channels());
    return;
  }
  for (int subframe = 0; subframe < plan.subframes(); ++subframe) {
    const Filter& filter = plan.subframe_filters[subframe];
    const auto solved_rows = [this, subframe](int y, i16* const* out) {
      for (int channel = 0; channel < plan_.channels(); ++channel)
        std::copy_n(solved_->row(subframe, y, channel), plan_.columns(), out[channel]);
    };
    extend(mirrors_[subframe], plan.mirrors_shape(),
           canvas_ ? filtered_rows(filter, canvas_->rows(), plan.channels()) : solved_rows,
           plan.mirror_stages, subframe, 1);
  }
}

const LevelRow* LevelRows::make(int subframe, int y) {
  if (plan_.direct)
    look_up_directly(y);
  else
    resample_and_quantize(subframe, y);
  return levels_;
}

void LevelRows::look_up_directly(int y) {
  const Axis& down = plan_.subframe_filters[0].vertical;
  const Axis& across = plan_.subframe_filters[0].horizontal;
  const bool in_picture = down.is_lit(y);
  const int first = in_picture ? across.first_lit : 0, end = in_picture ? across.end_lit : 0;
  const u8* const* codes = in_picture ? codes_->read_lit(down.starts[y]) : nullptr;
  for (int color = 0; color < distinct_colors_; ++color) {
    for (int half = 0; half < plan_.level_bytes(); ++half) {
      u8 *out = half ? levels_[color].high : levels_[color].low,
         bar = u8(plan_.bar_level >> 8 * half);
      if (in_picture && plan_.code_depth() > 8)
        plan_.kernels.look_up_deep_levels(
            plan_.deep_levels, reinterpret_cast<const u16*>(codes[color]), codes_->sample_format(),
            whole_blocks(end - first), out + first, codes_->upcoming(down.starts[y], color));
      else if (in_picture)
        plan_.kernels.look_up_bytes(plan_.level_low_high[half], codes[color],
                                    whole_blocks(end - first), out + first,
                                    codes_->upcoming(down.starts[y], color));
      std::fill(out, out + first, bar);
      std::fill(out + end, out + plan_.columns(), bar);
      std::memset(out + plan_.columns(), 0, kBlock);
    }
  }
}

std::array<const i16*, 3> LevelRows::light_of(int subframe, int y) {
  std::array<const i16*, 3> light = {};
  if (!resamplers_.empty()) {
    if (subframe == 0) Resampler::aim_all(resamplers_, y, canvas_->rows());
    std::copy_n(resamplers_[subframe].rows(), 3, light.begin());
    return light;
  }
  for (int channel = 0; channel < plan_.channels(); ++channel)
    light[channel] = mirrors_[subframe].empty() ? solved_->row(subframe, y, channel)
                                                : mirrors_[subframe].back()(y, channel);
  return light;
}

void LevelRows::resample_and_quantize(int subframe, int y) {
  const int channels = plan_.channels(), columns = plan_.columns();
  const std::array<const i16*, 3> light = light_of(subframe, y);
  for (int color = 0; color < distinct_colors_; ++color) {
    const LevelRow out = levels_[color];
    plan_.kernels.quantize(light[color % channels], plan_.thresholds(subframe, color, y),
                           picture_.dither_phase, plan_.bits, whole_blocks(columns), out.low,
                           out.high);
    std::memset(out.low + columns, 0, kBlock);
    if (out.high) std::memset(out.high + columns, 0, kBlock);
  }
}

}  // namespace dmd
