// The table of row kernels. It starts as portable code; an instruction set overrides what it
// improves.
//
// Every kernel takes a `count` that is a multiple of kBlock: callers pad their rows.
// Rows of light are i16 holding light - kLightMiddle, which suits signed multiplies.
#pragma once

#include <cstddef>
#include <cstdint>

#include "../common/canvas.h"

// For a part of a kernel that passes arrays of vectors, which must stay in registers.
#ifdef _MSC_VER
#define DMD_INLINE __forceinline
#else
#define DMD_INLINE inline __attribute__((always_inline))
#endif

namespace dmd {

constexpr int kBlock = 64;

// An address to prefetch. It is never read, so it may lie outside any array.
using Address = std::uintptr_t;

// How a deep sample sits in its 16 bits: code = (sample >> shift) & largest code.
struct SampleFormat {
  int depth, shift;
};

// Two rows of a chroma plane to be mixed. The result is in quarters of a code, less neutral.
struct ChromaRows {
  const void* first;
  const void* second;
  int second_quarters;
  SampleFormat format;
};

// Blended chroma for the even [0] and odd [1] pixels of a row: pixel 2 i + p mixes
// left[p][i] and left[p][i + 1], the latter by right_quarters[p]. Chroma is i16 up to
// kNarrowYuvDepth, and int beyond.
template <class Chroma>
struct ChromaColumns {
  const Chroma* left[2];
  int right_quarters[2];
};

template <class Chroma>
struct YuvRow {
  const void* luma;
  ChromaColumns<Chroma> u, v;
  SampleFormat format;
  YuvMatrix matrix;
};

// A gamma table is smooth, so each of its 16 segments can usually be computed exactly, as a curve
// plus 0 or 1. A code is kSegmentCodes x segment + step. `exact` is false where no fit was found.
constexpr int kSegmentCodes = 16;

// A code's bit is bit segment % 8 of bytes[segment / 8][step].
struct CorrectionBits {
  u8 bytes[2][kSegmentCodes];
};

// entry = base + (slope x step >> 6) + its bit of `ones`, modulo 256
struct LineFit {
  u8 base[16], slope[16];
  CorrectionBits ones;
  bool exact;
};

// entry = base + (u16(slope + bend x step) x 1025 step >> 16) + its bit of `ones`, modulo 65536.
// The first segment is least like a parabola, so it adds darkest[step] in place of a bit.
struct ParabolaFit {
  u8 base[2][16], slope[2][16];  // Low bytes, then high bytes.
  u8 bend[16], darkest[kSegmentCodes];
  CorrectionBits ones;
  bool exact;
};

// 256 bytes, also in the arrangement that the chosen instruction set looks up fastest.
struct alignas(64) ByteTable {
  u8 plain[256];
  u8 arranged[256];
  LineFit fit;
};

struct WordTable {
  ByteTable low_high[2];
  ParabolaFit fit;
};

// Deep codes to levels of 8 bits or fewer. A parabola for each of 16 segments tells nearly all of
// them. With t as the code's place in its segment, in Q16, and all sums modulo 65536:
//   rise = start + t x (slope + t x bend), and level = level + (rise >> kLevelFractionBits).
// It may be wrong only where the fraction of `rise` is under `doubt`.
constexpr int kLevelFractionBits = 10;

struct LevelFit {
  u8 level[16], start[2][16], slope[2][16], bend[2][16];  // Low bytes, then high bytes.
  int doubt;
  bool is_close;  // Whether it leaves few enough in doubt to be of use.
};

struct DeepLevels {
  const u8* plain;
  LevelFit fit;
};

// Weights come in pairs, two i16 to a u32, so one multiply-add applies two taps.
struct VerticalTaps {
  const i16* const* rows;  // 2 x pairs of them, and at least one pair
  const u32* weights;
  int pairs, bias, ceiling;
};

constexpr int kMostSharedPairs = 4;

// How far apart the inputs of one group of outputs lie: within one vector, two, or anywhere.
enum class Reach { kOneVector, kTwoVectors, kAnywhere };

// Outputs are made in runs of two vectors of sums, which pack into one vector of light.
struct HorizontalTaps {
  // For each run: where its biases and its taps are in `tables`, then the window's start for each
  // group. Runs that are alike share their tables, which then stay in the nearest cache.
  const int* runs;
  // Biases are a run's worth. Taps are a run of shuffle controls (or starts, under
  // Reach::kAnywhere), then the weights as (2, pairs, ShuffleShape::vector_outputs).
  const u32* tables;
  int pairs, ceiling;
  Reach reach;
  int pairs_per_window;       // 2 if a window within that reach also holds every next pair, else 1
  bool vectors_share_window;  // As when enlarging: the second vector's groups have the first's.
};

// Rows to be filtered across, one for each channel.
struct HorizontalRows {
  const HorizontalTaps* taps;
  const i16* in[3];
};

// An instruction set's word shuffle. A vector of outputs is made in groups, each from one window of
// the input. The control that picks words n and n + 1 of a window is
// n * control_step + control_base.
struct ShuffleShape {
  int vector_outputs, group_outputs, vector_words;
  u32 control_step, control_base;
  // Packing two vectors swaps the second and third of their four groups, so the tables do too.
  bool swaps_middle_groups = false;
};

// Gains that lie under kMildGains and change by under a half from one row of the map to the next,
// as nearly all do. They fit 16-bit lanes.
constexpr int kMildGains = 64 << 16;
constexpr int kMildGainBias = 32769;  // What the vector kernel adds on its way to a carry.

struct MildGainRow {
  const i16* wholes;     // (the upper row's gain - kMildGainBias) >> 16,
  const i16* fractions;  // and its low 16 bits
  const i16* rises;      // to the lower row's
};

// One row of a Blend stage. A tile is a block's factors, and then what it adds to each channel.
struct BlendRow {
  const u16* tiles;
  const int* tile_numbers;  // 0 leaves a block as it is.
  int channels, white;
};
static_assert(kTilePixels == kBlock);

// One row of a Warp stage, whose input has these sizes.
struct WarpRow {
  const WarpOctet* octets;
  int channels, rows, columns, position_mask;
};

// Rows of light in a ring of slots. Row y is in slot y & slot_mask, one channel after another.
struct LightRing {
  const i16* light;
  std::ptrdiff_t stride;
  int slot_mask;
};

// For each channel: the target less the mean of what the two subframes show.
struct ErrorRows {
  HorizontalRows subframes[2];
  const i16* target[3];
  i16* out[3];
};

// One subframe's step, in place. `light` is null unless the step has momentum, and then its size
// must be 1.
struct DescentRows {
  HorizontalRows gradient;
  i16 *lookahead[3], *light[3];
  SolverStep step;
  int white;
};

// Bytes past the last mirror are zero, up to a whole block, and so is the one before the first.
// At 8 bits or fewer `high` is not read, and a picture's rows have it null.
struct LevelRow {
  u8* low;
  u8* high;
};

// One row of 8-bit R, G and B codes, with the row of each that sums their levels.
struct TallyRow {
  const u8* codes[3];
  u16* partials[3];
  Address upcoming[3];
  u8* extremes;  // This row in the plane of mirrors that are fully off. The fully on one follows.
  std::size_t plane_bytes;
};

struct RowKernels {
  const char* name;
  ShuffleShape shuffle;

  void (*split_rgb8)(const u8* packed, int count, u8* const rgb[3]);
  void (*merge_rgb8)(const u8* const rgb[3], int count, u8* packed);
  void (*split_rgb16)(const u16* packed, int count, u16* const rgb[3]);
  // The number is the bits that hold a sample. `pairs` splits alternating samples into two rows.
  void (*blend_chroma8)(const ChromaRows& rows, int count, i16* out);
  void (*blend_chroma16)(const ChromaRows& rows, int count, i16* out);
  void (*blend_chroma_pairs8)(const ChromaRows& rows, int count, i16* even, i16* odd);
  void (*blend_chroma_pairs16)(const ChromaRows& rows, int count, i16* even, i16* odd);
  void (*yuv_to_rgb8)(const YuvRow<i16>& row, int count, void* const rgb[3]);
  void (*yuv_to_rgb16)(const YuvRow<i16>& row, int count, void* const rgb[3]);
  // The same for YUV deeper than kNarrowYuvDepth.
  void (*blend_wide_chroma)(const ChromaRows& rows, int count, int* out);
  void (*blend_wide_chroma_pairs)(const ChromaRows& rows, int count, int* even, int* odd);
  void (*wide_yuv_to_rgb)(const YuvRow<int>& row, int count, void* const rgb[3]);

  // Copies any `count` of samples, of either size, as plain 16-bit codes.
  void (*widen)(const void* samples, SampleFormat format, int count, u16* codes);
  // These four work in place. Tone mapping leaves indices into ToneMap::signal.
  void (*tone_map)(const ToneMap& map, int count, u16* const rgb[3]);
  void (*over_black)(const u64* scales, const u16* alpha, int channels, int count,
                     u16* const* codes);
  void (*apply_gains)(const int* upper, const int* lower, int weight, int depth, int count,
                      u16* codes);
  // The same, for 8-bit codes.
  void (*apply_mild_gains)(const MildGainRow& gains, int weight, int count, u16* codes);

  // Takes any `count`.
  void (*reverse_bytes)(const u8* bytes, int count, u8* out);

  void (*arrange_table)(ByteTable& table);
  // Lookups take longest, so they also prefetch `count` bytes of the picture from `upcoming`.
  void (*look_up_bytes)(const ByteTable& table, const u8* codes, int count, u8* out,
                        Address upcoming);
  void (*look_up_words)(const WordTable& table, const u8* codes, int count, i16* out,
                        Address upcoming);
  // `table` has one spare entry at its end.
  void (*look_up_deep)(const i16* table, const u16* codes, SampleFormat format, int count,
                       i16* out);
  void (*look_up_deep_levels)(const DeepLevels& table, const u16* codes, SampleFormat format,
                              int count, u8* out, Address upcoming);
  // The inputs are unsigned light, not centered on kLightMiddle.
  void (*luminance)(const i16* const rgb[3], int white, int count, i16* out);

  // Reads each row from `offset` on, which is where a channel begins.
  void (*resample_vertical)(const VerticalTaps& taps, std::ptrdiff_t offset, int count, i16* out);
  // Two rows in one pass. Their taps have the same `rows` and `ceiling`. The second has as many
  // pairs as the first or one more, and at most kMostSharedPairs.
  void (*resample_two_vertical)(const VerticalTaps taps[2], std::ptrdiff_t offset, int count,
                                i16* const out[2]);
  void (*resample_horizontal)(const HorizontalRows& rows, int channels, int count, i16* const* out);
  void (*blend)(const BlendRow& row, const i16* const* in, int count, i16* const* out);
  void (*mix_colors)(const ColorMatrix& matrix, const i16* const in[3], int count,
                     i16* const out[3]);
  // `count` need only be a multiple of 8.
  void (*warp)(const WarpRow& row, const LightRing& in, int count, i16* const* out);
  // Takes any `count`. `errors` holds those of the row above, with a zero after them, and then its
  // own.
  void (*diffuse_errors)(const i16* light, int fraction_bits, int count, int* errors, i16* out);
  // The solver's two halves. Each begins by filtering across.
  void (*screen_errors)(const ErrorRows& rows, int channels, int count);
  void (*descend)(const DescentRows& rows, int channels, int count);

  // Levels are two rows of bytes. `high` is null at 8 bits or fewer.
  void (*quantize)(const i16* light, const u16 thresholds[kDitherSide], int phase, int bits,
                   int count, u8* low, u8* high);
  // The residuals of residuals.h, for any `count`. `steps` holds the row above's differences from
  // left to right, and then this one's: bytes at 8 bits or fewer, else words.
  void (*predict)(LevelRow own, LevelRow green, int bits, int count, void* steps, LevelRow out);
  // Writes the low `bits` bits of each level, and ignores the others.
  void (*slice)(const u8* levels, int bits, int count, u8* planes, std::size_t plane_bytes);
  // Lookup, slice and sum in one pass, for the commonest case: 8-bit codes to 8 planes. All three
  // colors at once is slower, since 24 planes are too many to write through the cache side by side.
  u64 (*slice_codes)(const ByteTable& table, const u8* codes, int count, u8* planes,
                     std::size_t plane_bytes, Address upcoming);
  void (*unslice)(const u8* planes, std::size_t plane_bytes, int bits, int count, u8* levels);
  u64 (*sum_bytes)(const u8* levels, int count);
  // Adds levels to `partial`, and prefetches `count` bytes from `upcoming`.
  void (*add_bytes)(const u8* levels, int count, u16* partial, Address upcoming);
  // Adds partial x weight << shift to the sums, and clears `partial`.
  void (*accumulate)(u16* partial, u32 weight, int shift, int count, u64* sums);
  // Writes 1 where every row is 0, 2 where every row is at its entry of `fulls`, and else 0.
  void (*mark_extremes)(const u8* const* rows, const u8* fulls, int row_count, int count, u8* out);
  // Lookup, sums and extremes in one pass, for the commonest case: 8-bit codes to 8-bit levels,
  // with all three colors lit.
  void (*tally_codes)(const ByteTable& table, const TallyRow& row, int count);
};

RowKernels portable_rows();
void use_avx2(RowKernels& rows);
void use_avx512(RowKernels& rows);
void use_avx512vbmi(RowKernels& rows);
void use_neon(RowKernels& rows);

}  // namespace dmd
