#include "source.h"

#include <cstdlib>
#include <cstring>

namespace dmd {
namespace {

// The most that a kernel reads past a row's end: a block of packed 16-bit RGB.
constexpr int kOverreadBytes = kBlock * 3 * 2;

// A power of two, enough for every reader's window at the same output row.
int slots_for(const std::vector<Filter>& readers) {
  const Axis &first = readers.front().vertical, &last = readers.back().vertical;
  int apart = 0;
  for (int y = 0; y < first.outputs(); ++y)
    apart = std::max(apart, std::abs(first.starts[y] - last.starts[y]));
  int slots = 1;
  while (slots < std::max(first.taps, last.taps) + apart) slots *= 2;
  return slots;
}

}  // namespace

CodeRows::CodeRows(const Plan& plan, const Picture& picture)
    : plan_(plan),
      format_(plan.format),
      picture_(picture),
      row_copies_(3, format_.width * 3 * format_.sample_bytes() + kOverreadBytes),
      rgb_(3, whole_blocks(format_.width) * format_.sample_bytes()),
      chroma_(4, format_.is_yuv() ? format_.width : 0) {
  for (int plane = 0; plane < format_.plane_count(); ++plane)
    last_in_memory_[plane] =
        std::max(plain_row(plane, 0), plain_row(plane, format_.plane_rows(plane) - 1));
}

SampleFormat CodeRows::sample_format() const {
  return {format_.sample.depth, format_.is_yuv() ? 0 : format_.sample.shift};
}

Address CodeRows::upcoming(int y, int channel) const {
  const int plane = std::min(channel, format_.plane_count() - 1);
  const int row = plane && format_.chroma_halved_y ? y / 2 + 2 : y + 1;
  const int offset = format_.layout == kRgbPacked ? channel * format_.width : 0;
  return reinterpret_cast<Address>(plain_row(plane, row)) + offset;
}

const u8* CodeRows::plain_row(int plane, int y) const {
  const Plane& source = picture_.planes[plane];
  return source.top_row + clamp(y, 0, format_.plane_rows(plane) - 1) * source.stride_bytes;
}

// Kernels read whole blocks. Running on into the plane's next row is harmless, so only a row at the
// very end of its memory is copied.
const u8* CodeRows::padded_row(int plane, int y, int copy) {
  const u8* row = plain_row(plane, y);
  if (last_in_memory_[plane] - row >= kOverreadBytes) return row;
  std::memcpy(row_copies_[copy], row, std::size_t(format_.plane_row_bytes(plane)));
  return row_copies_[copy];
}

ChromaRows CodeRows::chroma_rows(int plane, int y) {
  const ChromaTaps taps = chroma_taps(y, format_.chroma_halved_y, format_.chroma_phase_y);
  return {padded_row(plane, taps.first, 1), padded_row(plane, taps.first + (taps.quarters != 0), 2),
          taps.quarters, format_.sample};
}

void CodeRows::blend_chroma(int y, YuvRow& row) {
  const RowKernels& kernels = plan_.kernels;
  const bool deep = format_.sample_bytes() == 2;
  const auto blend = deep ? kernels.blend_chroma16 : kernels.blend_chroma8;
  const auto blend_pairs = deep ? kernels.blend_chroma_pairs16 : kernels.blend_chroma_pairs8;
  const int pairs = (format_.width + 1) / 2, count = whole_blocks(pairs);
  if (format_.layout == kYuvSemiplanar)
    blend_pairs(chroma_rows(1, y), count, chroma_[0], chroma_[2]);
  for (int component = 0; component < 2; ++component) {
    ChromaColumns& columns = component ? row.v : row.u;
    i16 *blended = chroma_[2 * component], *odd = chroma_[2 * component + 1];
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
}

void CodeRows::read_wide_yuv(int y, void* const rgb[3]) {
  const ChromaTaps taps = chroma_taps(y, format_.chroma_halved_y, format_.chroma_phase_y);
  const bool shared = format_.layout == kYuvSemiplanar;
  const auto words = [&](int plane, int row) {
    return reinterpret_cast<const u16*>(plain_row(plane, row));
  };
  WideChroma uv[2];
  for (int component = 0; component < 2; ++component) {
    const int plane = shared ? 1 : 1 + component, offset = shared ? component : 0;
    uv[component] = {words(plane, taps.first) + offset,
                     words(plane, taps.first + 1) + offset,
                     taps.quarters,
                     shared ? 2 : 1,
                     format_.chroma_width(),
                     format_.chroma_phase_x,
                     format_.chroma_halved_x};
  }
  wide_yuv_row(words(0, y), uv, format_.sample, plan_.matrix, format_.width, rgb);
}

const void* const* CodeRows::read(int y) {
  const RowKernels& kernels = plan_.kernels;
  const int count = whole_blocks(format_.width);
  if (format_.layout == kGray || format_.layout == kRgbPlanar) {
    for (int plane = 0; plane < format_.plane_count(); ++plane)
      codes_[plane] = padded_row(plane, y, plane);
    return codes_;
  }
  void* const rgb[3] = {rgb_[0], rgb_[1], rgb_[2]};
  if (format_.layout == kRgbPacked && format_.sample_bytes() == 1) {
    u8* const bytes[3] = {rgb_[0], rgb_[1], rgb_[2]};
    kernels.split_rgb8(padded_row(0, y, 0), count, bytes);
  } else if (format_.layout == kRgbPacked) {
    u16* const words[3] = {static_cast<u16*>(rgb[0]), static_cast<u16*>(rgb[1]),
                           static_cast<u16*>(rgb[2])};
    kernels.split_rgb16(reinterpret_cast<const u16*>(padded_row(0, y, 0)), count, words);
  } else if (format_.sample.depth > kNarrowYuvDepth) {
    read_wide_yuv(y, rgb);
  } else {
    YuvRow row = {padded_row(0, y, 0), {}, {}, format_.sample, plan_.matrix};
    blend_chroma(y, row);
    (format_.sample_bytes() == 1 ? kernels.yuv_to_rgb8 : kernels.yuv_to_rgb16)(row, count, rgb);
  }
  std::copy_n(rgb, 3, codes_);
  return codes_;
}

LightRows::LightRows(const Plan& plan, const Picture& picture, const std::vector<Filter>& readers)
    : plan_(plan),
      codes_(plan, picture),
      channels_(plan.channels()),
      slot_mask_(slots_for(readers) - 1),
      slot_rows_(slot_mask_ + 1, -1),
      light_((slot_mask_ + 1) * channels_, plan.format.width),
      luminance_terms_(plan.mixes_to_mono() ? 3 : 0, plan.format.width) {}

void LightRows::look_up(const LightTable& table, const void* codes, i16* out,
                        Address upcoming) const {
  const int count = whole_blocks(plan_.format.width);
  if (plan_.format.sample_bytes() == 1)
    plan_.kernels.look_up_words(table.of_bytes, static_cast<const u8*>(codes), count, out,
                                upcoming);
  else
    plan_.kernels.look_up_deep(table.deep.data(), static_cast<const u16*>(codes),
                               codes_.sample_format(), count, out);
}

void LightRows::convert(int y, int slot) {
  slot_rows_[slot] = y;
  const void* const* codes = codes_.read(y);
  if (!plan_.mixes_to_mono()) {
    for (int channel = 0; channel < channels_; ++channel)
      look_up(plan_.light[0], codes[channel], light_[slot * channels_ + channel],
              codes_.upcoming(y, channel));
    return;
  }
  for (int color = 0; color < 3; ++color)
    look_up(plan_.light[color], codes[color], luminance_terms_[color], codes_.upcoming(y, color));
  const i16* const terms[3] = {luminance_terms_[0], luminance_terms_[1], luminance_terms_[2]};
  plan_.kernels.luminance(terms, plan_.white, whole_blocks(plan_.format.width), light_[slot]);
}

}  // namespace dmd
