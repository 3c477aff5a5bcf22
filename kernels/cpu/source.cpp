#include "source.h"

#include <cstring>

namespace dmd {
namespace {

// The most that a kernel reads past a row's end: a block of packed 16-bit RGB.
constexpr int kOverreadBytes = kBlock * 3 * 2;

}  // namespace

CodeRows::CodeRows(const Plan& plan, const Picture& picture)
    : plan_(plan),
      format_(plan.format),
      picture_(picture),
      row_step_(!plan.fit && plan.subframe_filters[0].vertical.runs_backward ? -1 : 1),
      row_copies_(3, format_.width * 3 * format_.sample_bytes() + kOverreadBytes),
      rgb_(3, whole_blocks(format_.width) * format_.sample_bytes()),
      reversed_(plan.direct ? 3 : 0, format_.width),
      chroma_(format_.is_yuv() && format_.sample.depth <= kNarrowYuvDepth ? 4 : 0, format_.width),
      wide_chroma_(format_.is_yuv() && format_.sample.depth > kNarrowYuvDepth ? 4 : 0,
                   format_.width),
      adjusted_(plan.code_stages.empty() ? 0 : 4, format_.width) {
  for (int plane = 0; plane < format_.color_planes(); ++plane)
    last_in_memory_[plane] =
        std::max(plain_row(plane, 0), plain_row(plane, plan.plane_shapes[plane].rows - 1));
  for (const auto& stage : plan.code_stages) stages_.push_back(stage->rows(picture.planes));
}

SampleFormat CodeRows::sample_format() const {
  return {plan_.code_depth(),
          format_.is_yuv() || !plan_.code_stages.empty() ? 0 : format_.sample.shift};
}

Address CodeRows::upcoming(int y, int channel) const {
  const int plane = std::min(channel, format_.color_planes() - 1);
  const int row = plane && format_.chroma_halved_y ? y / 2 + 2 * row_step_ : y + row_step_;
  const int offset = format_.layout == kRgbPacked ? channel * format_.width : 0;
  return reinterpret_cast<Address>(plain_row(plane, row)) + offset;
}

const u8* CodeRows::plain_row(int plane, int y) const {
  return picture_.planes[plane].row(clamp(y, 0, plan_.plane_shapes[plane].rows - 1));
}

// Kernels read whole blocks. Running on into the plane's next row is harmless, so only a row at the
// very end of its memory is copied.
const u8* CodeRows::padded_row(int plane, int y, int copy) {
  const u8* row = plain_row(plane, y);
  if (last_in_memory_[plane] - row >= kOverreadBytes) return row;
  std::memcpy(row_copies_[copy], row, std::size_t(plan_.plane_shapes[plane].row_bytes));
  return row_copies_[copy];
}

ChromaRows CodeRows::chroma_rows(int plane, int y) {
  const ChromaTaps taps = chroma_taps(y, format_.chroma_halved_y, format_.chroma_phase_y);
  return {padded_row(plane, taps.first, 1), padded_row(plane, taps.first + (taps.quarters != 0), 2),
          taps.quarters, format_.sample};
}

template <class Chroma>
YuvRow<Chroma> CodeRows::yuv_row(int y, Rows<Chroma>& scratch,
                                 void (*blend)(const ChromaRows&, int, Chroma*),
                                 void (*blend_pairs)(const ChromaRows&, int, Chroma*, Chroma*)) {
  YuvRow<Chroma> row = {padded_row(0, y, 0), {}, {}, format_.sample, plan_.matrix};
  const int pairs = (format_.width + 1) / 2, count = whole_blocks(pairs);
  if (format_.layout == kYuvSemiplanar)
    blend_pairs(chroma_rows(1, y), count, scratch[0], scratch[2]);
  for (int component = 0; component < 2; ++component) {
    ChromaColumns<Chroma>& columns = component ? row.v : row.u;
    Chroma *blended = scratch[2 * component], *odd = scratch[2 * component + 1];
    if (!format_.chroma_halved_x) {
      blend_pairs(chroma_rows(1 + component, y), count, blended, odd);
      columns = {{blended, odd}, {0, 0}};
      continue;
    }
    if (format_.layout == kYuvPlanar) blend(chroma_rows(1 + component, y), count, blended);
    blended[-1] = blended[0];
    blended[pairs] = blended[pairs - 1];
    for (int parity = 0; parity < 2; ++parity) {
      const ChromaTaps taps = chroma_taps(parity, true, format_.chroma_phase_x);
      columns.left[parity] = blended + taps.first;
      columns.right_quarters[parity] = taps.quarters;
    }
  }
  return row;
}

void CodeRows::read_yuv(int y, void* const rgb[3]) {
  const RowKernels& k = plan_.kernels;
  const int count = whole_blocks(format_.width);
  if (format_.sample.depth == 8)
    k.yuv_to_rgb8(yuv_row(y, chroma_, k.blend_chroma8, k.blend_chroma_pairs8), count, rgb);
  else if (format_.sample.depth <= kNarrowYuvDepth)
    k.yuv_to_rgb16(yuv_row(y, chroma_, k.blend_chroma16, k.blend_chroma_pairs16), count, rgb);
  else
    k.wide_yuv_to_rgb(yuv_row(y, wide_chroma_, k.blend_wide_chroma, k.blend_wide_chroma_pairs),
                      count, rgb);
}

void CodeRows::read_source(int y) {
  if (format_.layout == kGray || format_.layout == kRgbPlanar) {
    for (int plane = 0; plane < format_.color_planes(); ++plane)
      codes_[plane] = padded_row(plane, y, plane);
    return;
  }
  const int count = whole_blocks(format_.width);
  void* rgb[3] = {rgb_[0], rgb_[1], rgb_[2]};
  // Deep YUV gives plain 16-bit codes, which can be adjusted where they are.
  if (!plan_.code_stages.empty() && format_.is_yuv() && format_.sample_bytes() == 2)
    for (int color = 0; color < 3; ++color) rgb[color] = adjusted_[color];
  if (format_.is_yuv()) {
    read_yuv(y, rgb);
  } else if (format_.sample_bytes() == 1) {
    u8* const bytes[3] = {rgb_[0], rgb_[1], rgb_[2]};
    plan_.kernels.split_rgb8(padded_row(0, y, 0), count, bytes);
  } else {
    u16* const words[3] = {static_cast<u16*>(rgb[0]), static_cast<u16*>(rgb[1]),
                           static_cast<u16*>(rgb[2])};
    plan_.kernels.split_rgb16(reinterpret_cast<const u16*>(padded_row(0, y, 0)), count, words);
  }
  std::copy_n(rgb, 3, codes_);
}

void CodeRows::apply_stages(int y, bool leaves_indices) {
  const int count = whole_blocks(format_.width), channels = format_.layout == kGray ? 1 : 3;
  const SampleFormat source = {format_.sample.depth, format_.is_yuv() ? 0 : format_.sample.shift};
  u16* const rows[4] = {adjusted_[0], adjusted_[1], adjusted_[2], adjusted_[3]};
  for (int channel = 0; channel < channels; ++channel)
    if (codes_[channel] != rows[channel])
      plan_.kernels.widen(codes_[channel], source, count, rows[channel]);
  std::copy_n(rows, 3, codes_);

  for (std::size_t stage = 0; stage < stages_.size(); ++stage) {
    stages_[stage](y, rows);
    const std::vector<u16>& final_codes = plan_.code_stages[stage]->final_codes;
    if (final_codes.empty() || (leaves_indices && stage + 1 == stages_.size())) continue;
    for (int channel = 0; channel < channels; ++channel)
      plan_.kernels.look_up_deep(reinterpret_cast<const i16*>(final_codes.data()), rows[channel],
                                 {16, 0}, count, reinterpret_cast<i16*>(rows[channel]));
  }
}

const void* const* CodeRows::read(int y, bool leaves_indices) {
  read_source(y);
  if (!plan_.code_stages.empty()) apply_stages(y, leaves_indices);
  return codes_;
}

const u8* const* CodeRows::read_lit(int y) {
  const Axis& across = plan_.subframe_filters[0].horizontal;
  const int first_byte = across.first_copied() * plan_.code_bytes();
  read_for_light(y);
  for (int channel = 0; channel < plan_.channels(); ++channel) {
    lit_codes_[channel] = static_cast<const u8*>(codes_[channel]) + first_byte;
    if (!across.runs_backward) continue;
    plan_.kernels.reverse_bytes(lit_codes_[channel], across.end_lit - across.first_lit,
                                reversed_[channel]);
    lit_codes_[channel] = reversed_[channel];
  }
  return lit_codes_;
}

void extend(LightChain& chain, ImageShape shape, LightRows::MakeRow make,
            const std::vector<std::unique_ptr<LightStage>>& stages, int subframe, int window_rows) {
  for (const auto& stage : stages)
    make = stage->rows(chain.emplace_back(shape, stage->window_rows, std::move(make)), subframe);
  chain.emplace_back(shape, window_rows, std::move(make));
}

LightRows::MakeRow filtered_rows(const Filter& filter, LightRows& input, int channels) {
  // Shared, since std::function may copy what it holds, and Rows would lose their alignment.
  return
      [&input, resampler = std::make_shared<Resampler>(filter, channels)](int y, i16* const* out) {
        resampler->aim(y, input);
        resampler->write(out);
      };
}

CanvasRows::CanvasRows(const Plan& plan, const Picture& picture, int window_rows)
    : plan_(plan),
      codes_(plan, picture),
      luminance_terms_(plan.mixes_to_mono() ? 3 : 0, plan.format.width) {
  LightRows::MakeRow make = [this](int y, i16* const* out) { convert(y, out); };
  if (plan.fit && !plan.fit->changes_nothing()) {
    chain_.emplace_back(plan.source_shape(), plan.fit->vertical.taps, std::move(make));
    make = filtered_rows(*plan.fit, chain_.back(), plan.channels());
  }
  extend(chain_, plan.canvas_shape(), std::move(make), plan.canvas_stages, 0, window_rows);
}

void CanvasRows::look_up(const LightTable& table, const void* codes, i16* out,
                         Address upcoming) const {
  const int count = whole_blocks(plan_.format.width);
  if (plan_.code_depth() == 8)
    plan_.kernels.look_up_words(table.of_bytes, static_cast<const u8*>(codes), count, out,
                                upcoming);
  else
    plan_.kernels.look_up_deep(table.deep.data(), static_cast<const u16*>(codes),
                               codes_.sample_format(), count, out);
}

void CanvasRows::convert(int y, i16* const* out) {
  const void* const* codes = codes_.read_for_light(y);
  if (!plan_.mixes_to_mono()) {
    for (int channel = 0; channel < plan_.channels(); ++channel)
      look_up(plan_.light[0], codes[channel], out[channel], codes_.upcoming(y, channel));
    return;
  }
  for (int color = 0; color < 3; ++color)
    look_up(plan_.light[color], codes[color], luminance_terms_[color], codes_.upcoming(y, color));
  const i16* const terms[3] = {luminance_terms_[0], luminance_terms_[1], luminance_terms_[2]};
  plan_.kernels.luminance(terms, plan_.white, whole_blocks(plan_.format.width), out[0]);
}

}  // namespace dmd
