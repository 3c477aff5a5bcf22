// Reads a picture a row at a time: as RGB codes, or as linear light.
#pragma once

#include "plan.h"

namespace dmd {

// Samples within a row are adjacent. The stride may be zero or negative.
struct Plane {
  const u8* top_row;
  std::ptrdiff_t stride_bytes;
};

constexpr int kMaxPlanes = 5;  // Three colors, alpha and a gain map.

struct Picture {
  Plane planes[kMaxPlanes];
  int dither_phase;
};

class CodeRows {
 public:
  CodeRows(const Plan& plan, const Picture& picture);

  // One padded row for gray, else R, G and B. They stay valid until the next call.
  const void* const* read(int y) { return read(y, false); }
  // The same, but as indices into the plan's light tables: see Plan::folds_signal().
  const void* const* read_for_light(int y) { return read(y, plan_.folds_signal()); }
  // What to prefetch while working on this channel of row y: about a third of the next row.
  Address upcoming(int y, int channel) const;
  // Where the code sits in the 16-bit samples that read() gives.
  SampleFormat sample_format() const;

 private:
  const u8* plain_row(int plane, int y) const;
  const u8* padded_row(int plane, int y, int copy);
  ChromaRows chroma_rows(int plane, int y);
  template <class Chroma>
  YuvRow<Chroma> yuv_row(int y, Rows<Chroma>& scratch,
                         void (*blend)(const ChromaRows&, int, Chroma*),
                         void (*blend_pairs)(const ChromaRows&, int, Chroma*, Chroma*));
  void read_yuv(int y, void* const rgb[3]);
  void read_source(int y);
  void adjust(int y, bool skips_signal);
  void apply_gains(int y, int depth);
  const void* const* read(int y, bool skips_signal);

  const Plan& plan_;
  const PictureFormat& format_;
  const Picture& picture_;
  Rows<u8> row_copies_, rgb_;
  Rows<i16> chroma_;
  Rows<int> wide_chroma_;
  Rows<u16> adjusted_;  // R, G, B and alpha
  const u8* last_in_memory_[3] = {};
  const void* codes_[3] = {};
};

// Keeps the rows that a vertical filter's window spans, so each is converted once.
class LightRows {
 public:
  LightRows(const Plan& plan, const Picture& picture, const std::vector<Filter>& readers);

  const i16* operator()(int y, int channel) {
    const int slot = y & slot_mask_;
    if (slot_rows_[slot] != y) convert(y, slot);
    return light_[slot * channels_ + channel];
  }

 private:
  void convert(int y, int slot);
  void look_up(const LightTable& table, const void* codes, i16* out, Address upcoming) const;

  const Plan& plan_;
  CodeRows codes_;
  const int channels_, slot_mask_;
  std::vector<int> slot_rows_;
  Rows<i16> light_, luminance_terms_;
};

}  // namespace dmd
