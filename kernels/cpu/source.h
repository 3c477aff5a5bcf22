// Reads a picture a row at a time: as RGB codes, or as linear light.
#pragma once

#include "plan.h"

namespace dmd {

// Samples within a row are adjacent. The stride may be zero or negative.
struct Plane {
  const u8* top_row;
  std::ptrdiff_t stride_bytes;
};

struct Picture {
  Plane planes[3];
  int dither_phase;
};

class CodeRows {
 public:
  CodeRows(const Plan& plan, const Picture& picture);

  // One padded row for gray, else R, G and B. They stay valid until the next call.
  const void* const* read(int y);
  // What to prefetch while working on this channel of row y: about a third of the next row.
  Address upcoming(int y, int channel) const;
  // Where the code sits in the 16-bit samples that read() gives.
  SampleFormat sample_format() const;

 private:
  const u8* plain_row(int plane, int y) const;
  const u8* padded_row(int plane, int y, int copy);
  ChromaRows chroma_rows(int plane, int y);
  void blend_chroma(int y, YuvRow& row);
  void read_wide_yuv(int y, void* const rgb[3]);

  const Plan& plan_;
  const PictureFormat& format_;
  const Picture& picture_;
  Rows<u8> row_copies_, rgb_;
  Rows<i16> chroma_;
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
