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

// Copies samples of either size as plain 16-bit codes.
void widen(const void* samples, SampleFormat format, int count, u16* codes) {
  if (format.depth == 8) {
    std::copy_n(static_cast<const u8*>(samples), count, codes);
    return;
  }
  const u16 *words = static_cast<const u16*>(samples), largest = u16((1 << format.depth) - 1);
  for (int x = 0; x < count; ++x) codes[x] = u16(words[x] >> format.shift) & largest;
}

}  // namespace

CodeRows::CodeRows(const Plan& plan, const Picture& picture)
    : plan_(plan),
      format_(plan.format),
      picture_(picture),
      row_copies_(3, format_.width * 3 * format_.sample_bytes() + kOverreadBytes),
      rgb_(3, whole_blocks(format_.width) * format_.sample_bytes()),
      chroma_(format_.is_yuv() && format_.sample.depth <= kNarrowYuvDepth ? 4 : 0, format_.width),
      wide_chroma_(format_.is_yuv() && format_.sample.depth > kNarrowYuvDepth ? 4 : 0,
                   format_.width),
      adjusted_(format_.is_adjusted() ? 4 : 0, format_.width) {
  for (int plane = 0; plane < format_.color_planes(); ++plane)
    last_in_memory_[plane] =
        std::max(plain_row(plane, 0), plain_row(plane, format_.plane_rows(plane) - 1));
}

SampleFormat CodeRows::sample_format() const {
  return {format_.code_depth(),
          format_.is_yuv() || format_.is_adjusted() ? 0 : format_.sample.shift};
}

Address CodeRows::upcoming(int y, int channel) const {
  const int plane = std::min(channel, format_.color_planes() - 1);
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
  if (format_.is_adjusted() && format_.is_yuv() && format_.sample_bytes() == 2)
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

void CodeRows::adjust(int y, bool skips_signal) {
  const RowKernels& kernels = plan_.kernels;
  const int count = whole_blocks(format_.width), channels = format_.layout == kGray ? 1 : 3;
  const SampleFormat source = {format_.sample.depth, format_.is_yuv() ? 0 : format_.sample.shift};
  u16* const rgb[3] = {adjusted_[0], adjusted_[1], adjusted_[2]};
  for (int channel = 0; channel < channels; ++channel)
    if (codes_[channel] != rgb[channel]) widen(codes_[channel], source, count, rgb[channel]);
  std::copy_n(rgb, 3, codes_);

  if (format_.hdr) kernels.tone_map(plan_.tone.map(), count, rgb);
  for (int color = 0; format_.hdr && !skips_signal && color < 3; ++color)
    kernels.look_up_deep(reinterpret_cast<const i16*>(plan_.tone.signal.data()), rgb[color],
                         {16, 0}, count, reinterpret_cast<i16*>(rgb[color]));
  if (format_.alpha_depth) {
    widen(plain_row(format_.color_planes(), y), {format_.alpha_depth, 0}, format_.width,
          adjusted_[3]);
    kernels.over_black(plan_.alpha_scales.data(), adjusted_[3], channels, count, rgb);
  }
  if (format_.gain_rows) apply_gains(y, format_.hdr || format_.alpha_depth ? 16 : source.depth);
}

// Gains are read only within their rows, since what follows them could overflow the arithmetic.
void CodeRows::apply_gains(int y, int depth) {
  const GainTaps taps = gain_taps(y, format_.height, format_.gain_rows);
  const int whole = format_.width / kBlock * kBlock, rest = format_.width - whole;
  for (int color = 0; color < 3; ++color) {
    const auto gains = [&](int row) {
      return reinterpret_cast<const int*>(
          plain_row(format_.plane_count() - 1, color * format_.gain_rows + row));
    };
    u16* codes = adjusted_[color];
    plan_.kernels.apply_gains(gains(taps.upper), gains(taps.lower), taps.weight, depth, whole,
                              codes);
    int upper[kBlock] = {}, lower[kBlock] = {};
    std::copy_n(gains(taps.upper) + whole, rest, upper);
    std::copy_n(gains(taps.lower) + whole, rest, lower);
    plan_.kernels.apply_gains(upper, lower, taps.weight, depth, kBlock, codes + whole);
  }
}

const void* const* CodeRows::read(int y, bool skips_signal) {
  read_source(y);
  if (format_.is_adjusted()) adjust(y, skips_signal);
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
  if (plan_.format.code_depth() == 8)
    plan_.kernels.look_up_words(table.of_bytes, static_cast<const u8*>(codes), count, out,
                                upcoming);
  else
    plan_.kernels.look_up_deep(table.deep.data(), static_cast<const u16*>(codes),
                               codes_.sample_format(), count, out);
}

void LightRows::convert(int y, int slot) {
  slot_rows_[slot] = y;
  const void* const* codes = codes_.read_for_light(y);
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
