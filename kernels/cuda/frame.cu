// The kernels at either end of a frame. Those that read a picture exist for each kind of source.
#include "mirrors.cuh"
#include "source.cuh"

using namespace dmd;

// A kind of source overwrites the fields that it fixes with constants, and the compiler then drops
// every branch on them. backends/cuda/arguments.py picks the kind that fits a plan.
template <class SampleType>
struct AnySource {
  using Sample = SampleType;
  static __device__ __forceinline__ void fix(SourceFormat&) {}
  static __device__ __forceinline__ void fix(Mirrors&) {}
};

// 4:2:0 with chroma where video puts it, to three colors of 8 bits.
template <class SampleType, int kLayout, int kDepth, int kSampleShift>
struct VideoSource {
  using Sample = SampleType;
  static __device__ __forceinline__ void fix(SourceFormat& format) {
    format.layout = kLayout, format.depth = kDepth, format.sample_shift = kSampleShift;
    format.chroma_halved_x = format.chroma_halved_y = 1;
    format.chroma_phase_x = 0, format.chroma_phase_y = 1;
    format.channels = 3, format.mixes_to_mono = 0;
  }
  static __device__ __forceinline__ void fix(Mirrors& mirrors) {
    mirrors.colors = 3, mirrors.bits = 8;
  }
};

namespace kinds {
using any8 = AnySource<u8>;
using any16 = AnySource<u16>;
using yuv420p = VideoSource<u8, kYuvPlanar, 8, 0>;
using nv12 = VideoSource<u8, kYuvSemiplanar, 8, 0>;
using p010 = VideoSource<u16, kYuvSemiplanar, 10, 6>;
}  // namespace kinds

// A picture of the array's own width: its row `first_row` lands on mirror row `first_lit`.
struct Placement {
  int first_row, first_lit, end_lit;
};

template <class Kind>
__device__ __forceinline__ void read_placed(SourceFormat format, const PicturePlanes& picture,
                                            Placement placement, Place place, Octet light[3]) {
  Kind::fix(format);
  light[0] = light[1] = light[2] = Octet{};
  if (place.y >= placement.first_lit && place.y < placement.end_lit)
    read_light<typename Kind::Sample>(
        {format, picture}, place.y - placement.first_lit + placement.first_row, place.x, light);
}

// `resampled` is (frames, subframes, channels, rows, padded columns).
__device__ __forceinline__ void read_resampled(const u16* resampled, int channels, int frame,
                                               const Mirrors& mirrors, Place place,
                                               Octet light[3]) {
#pragma unroll
  for (int color = 0; color < 3; ++color) {
    const i64 plane = (frame * mirrors.subframes + blockIdx.y) * channels + color % channels;
    light[color] = Octet{};
    if (place.inside && color < mirrors.colors)
      light[color] = load_light(resampled + 8 * (plane * mirrors.plane_bytes() + place.byte));
  }
}

// `light` is (frames, channels, height, padded width), and blockIdx.y is the frame. Without light
// tables, it gets the codes, for stages to work on.
template <class Kind>
__device__ __forceinline__ void write_light(SourceFormat format, const PicturePlanes& picture,
                                            u16* light) {
  Kind::fix(format);
  const Source source = {format, picture};
  const int row_octets = (source.width + 7) / 8, octets = source.height * row_octets;
  const int octet = thread_number();
  if (octet >= octets) return;
  const int y = octet / row_octets, x = octet % row_octets * 8;
  Octet own[3];
  read_codes<typename Kind::Sample>(source, y, x, own);
  if (source.light_tables) look_up_light(source, source.depth, own);
#pragma unroll
  for (int channel = 0; channel < 3; ++channel) {
    const i64 plane = blockIdx.y * source.channels + channel;
    if (channel < source.channels) store_light(light + 8 * (plane * octets + octet), own[channel]);
  }
}

#define DMD_SOURCE_KERNELS(KIND)                                                                \
  DMD_KERNEL render_source_##KIND(SourceFormat format, Placement placement, Batch batch,        \
                                  Mirrors mirrors, u8* planes, u64* level_totals) {             \
    kinds::KIND::fix(mirrors);                                                                  \
    const Place place = place_of_thread(mirrors);                                               \
    Octet light[3];                                                                             \
    read_placed<kinds::KIND>(format, batch.frames[0].picture, placement, place, light);         \
    slice(light, batch.frames[0].dither_phase, mirrors, place, planes, level_totals);           \
  }                                                                                             \
  HALF_OCCUPANCY_DMD_KERNEL accumulate_source_##KIND(SourceFormat format, Placement placement,  \
                                                     Batch batch, Mirrors mirrors, Duty duty) { \
    kinds::KIND::fix(mirrors);                                                                  \
    const auto read = [&](int frame, Place place, Octet light[3]) {                             \
      read_placed<kinds::KIND>(format, batch.frames[frame].picture, placement, place, light);   \
    };                                                                                          \
    accumulate(read, batch, mirrors, duty);                                                     \
  }                                                                                             \
  DMD_KERNEL source_light_##KIND(SourceFormat format, Batch batch, u16* light) {                \
    write_light<kinds::KIND>(format, batch.frames[blockIdx.y].picture, light);                  \
  }

DMD_SOURCE_KERNELS(any8)
DMD_SOURCE_KERNELS(any16)
DMD_SOURCE_KERNELS(yuv420p)
DMD_SOURCE_KERNELS(nv12)
DMD_SOURCE_KERNELS(p010)

DMD_KERNEL render_light(const u16* resampled, int channels, Batch batch, Mirrors mirrors,
                        u8* planes, u64* level_totals) {
  const Place place = place_of_thread(mirrors);
  Octet light[3];
  read_resampled(resampled, channels, 0, mirrors, place, light);
  slice(light, batch.frames[0].dither_phase, mirrors, place, planes, level_totals);
}

DMD_KERNEL accumulate_light(const u16* resampled, int channels, Batch batch, Mirrors mirrors,
                            Duty duty) {
  const auto read = [&](int frame, Place place, Octet light[3]) {
    read_resampled(resampled, channels, frame, mirrors, place, light);
  };
  accumulate(read, batch, mirrors, duty);
}

// Adds `sign` x the levels of one color's row to `sums`: of the octet, and in sums[0] of the mirror
// to its left. `byte` points into that color's lowest plane.
__device__ __forceinline__ void add_levels(const u8* byte, const Mirrors& mirrors, Place place,
                                           int sign, int sums[9]) {
  for (int bit = 0; bit < mirrors.bits; ++bit, byte += mirrors.plane_bytes()) {
    const int nine_bits = (place.x ? byte[-1] << 8 : 0) | byte[0];
#pragma unroll
    for (int x = 0; x < 9; ++x) sums[x] += sign * ((nine_bits >> (8 - x) & 1) << bit);
  }
}

// The planes that kernels/cpu/residuals.h describes. blockIdx.y counts subframes x colors.
DMD_KERNEL residual_planes(const u8* __restrict__ planes, Mirrors mirrors, u8* __restrict__ out) {
  const Place place = place_of_thread(mirrors);
  if (!place.inside) return;
  const i64 color_bytes = i64(mirrors.bits) * mirrors.plane_bytes();
  const i64 own = blockIdx.y * color_bytes + thread_number();
  const int to_green = mirrors.colors == 3 ? 1 - int(blockIdx.y % 3) : 0;
  int steps[9] = {};
  for (int up = 0; up <= min(place.y, 1); ++up) {
    const u8* byte = planes + own - up * mirrors.row_bytes;
    add_levels(byte, mirrors, place, 1 - 2 * up, steps);
    if (to_green) add_levels(byte + to_green * color_bytes, mirrors, place, 2 * up - 1, steps);
  }
  Octet zigzag;
#pragma unroll
  for (int x = 0; x < 8; ++x) {
    const int residual = steps[x + 1] - steps[x], sign = -(residual >> (mirrors.bits - 1) & 1);
    zigzag.at[x] = place.x + x < mirrors.columns ? 2 * residual ^ sign : 0;
  }
  for (int bit = 0; bit < mirrors.bits; ++bit) {
    int byte = 0;
#pragma unroll
    for (int x = 0; x < 8; ++x) byte |= (zigzag.at[x] >> bit & 1) << (7 - x);
    out[own + i64(bit) * mirrors.plane_bytes()] = u8(byte);
  }
}
