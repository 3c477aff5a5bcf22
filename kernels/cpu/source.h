// Reads a picture a row at a time: as RGB codes, or as linear light.
#pragma once

#include <list>

#include "plan.h"

namespace dmd {

struct Picture {
  Plane planes[kMaxPlanes];
  int dither_phase;
};

class CodeRows {
 public:
  CodeRows(const Plan& plan, const Picture& picture);

  // One padded row for gray, else R, G and B. They stay valid until the next call.
  const void* const* read(int y) { return read(y, false); }
  // The same, but as indices into the plan's light tables: see CodeStage::final_codes.
  const void* const* read_for_light(int y) { return read(y, true); }
  // On the direct path, the bytes of those that the lit mirrors of a row show, from the left.
  const u8* const* read_lit(int y);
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
  void apply_stages(int y, bool leaves_indices);
  const void* const* read(int y, bool leaves_indices);

  const Plan& plan_;
  const PictureFormat& format_;
  const Picture& picture_;
  const int row_step_;  // To the row that is likely to be read next.
  Rows<u8> row_copies_, rgb_, reversed_;
  Rows<i16> chroma_;
  Rows<int> wide_chroma_;
  Rows<u16> adjusted_;  // R, G, B and a row of scratch
  std::vector<CodeStage::ChangeRow> stages_;
  const u8* last_in_memory_[3] = {};
  const void* codes_[3] = {};
  const u8* lit_codes_[3] = {};
};

// Rows of light that are each made from the ones before. A list, so that they stay where they are.
using LightChain = std::list<LightRows>;

// Adds the rows that `make` gives, and then those of each stage. Of the last, `window_rows` are
// kept.
void extend(LightChain& chain, ImageShape shape, LightRows::MakeRow make,
            const std::vector<std::unique_ptr<LightStage>>& stages, int subframe, int window_rows);

// Gives the rows of `filter` on `input`.
LightRows::MakeRow filtered_rows(const Filter& filter, LightRows& input, int channels);

// The picture in linear light, after any canvas stages: what is filtered to the mirrors.
class CanvasRows {
 public:
  CanvasRows(const Plan& plan, const Picture& picture, int window_rows);
  CanvasRows(const CanvasRows&) = delete;

  LightRows& rows() { return chain_.back(); }

 private:
  void convert(int y, i16* const* out);
  void look_up(const LightTable& table, const void* codes, i16* out, Address upcoming) const;

  const Plan& plan_;
  CodeRows codes_;
  Rows<i16> luminance_terms_;
  LightChain chain_;
};

}  // namespace dmd
