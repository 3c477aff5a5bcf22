// The kernels at either end of a frame. Names end in the bits of a source sample.
#include "adjust.cuh"
#include "mirrors.cuh"
#include "source.cuh"

using namespace dmd;

// A picture of the array's own width: its row `first_row` lands on mirror row `first_lit`.
struct Placement {
  int first_row, first_lit, end_lit;
};

template <class Sample>
__device__ __forceinline__ void read_placed(const Source& source, Placement placement, Place place,
                                            Octet light[3]) {
  light[0] = light[1] = light[2] = Octet{};
  if (place.y >= placement.first_lit && place.y < placement.end_lit)
    read_light<Sample>(source, place.y - placement.first_lit + placement.first_row, place.x, light);
}

// `resampled` is (subframes, channels, rows, padded columns).
__device__ __forceinline__ void read_resampled(const u16* resampled, int channels,
                                               const Mirrors& mirrors, Place place,
                                               Octet light[3]) {
#pragma unroll
  for (int color = 0; color < 3; ++color) {
    const i64 plane = blockIdx.y * channels + color % channels;
    light[color] = Octet{};
    if (place.inside && color < mirrors.colors)
      light[color] = load_light(resampled + 8 * (plane * mirrors.plane_bytes() + thread_number()));
  }
}

// `light` is (channels, height, padded width). `adjustments` may be null.
template <class Sample>
__device__ __forceinline__ void write_light(const Source& source, const Adjustments* adjustments,
                                            u16* light) {
  const int row_octets = (source.width + 7) / 8, octets = source.height * row_octets;
  const int octet = thread_number();
  if (octet >= octets) return;
  const int y = octet / row_octets, x = octet % row_octets * 8;
  Octet own[3];
  read_codes<Sample>(source, y, x, own);
  if (adjustments) adjust(*adjustments, source, y, x, own);
  look_up_light(source, adjustments ? 16 : source.depth, own);
#pragma unroll
  for (int channel = 0; channel < 3; ++channel)
    if (channel < source.channels)
      store_light(light + 8 * (i64(channel) * octets + octet), own[channel]);
}

#define DMD_SOURCE_KERNELS(BITS)                                                                   \
  DMD_KERNEL render_source_##BITS(Source source, Placement placement, Mirrors mirrors, u8* planes, \
                                  u64* level_totals) {                                             \
    const Place place = place_of_thread(mirrors);                                                  \
    Octet light[3];                                                                                \
    read_placed<u##BITS>(source, placement, place, light);                                         \
    slice(light, mirrors, place, planes, level_totals);                                            \
  }                                                                                                \
  DMD_KERNEL accumulate_source_##BITS(Source source, Placement placement, Mirrors mirrors,         \
                                      Duty duty) {                                                 \
    const Place place = place_of_thread(mirrors);                                                  \
    Octet light[3];                                                                                \
    read_placed<u##BITS>(source, placement, place, light);                                         \
    accumulate(light, mirrors, place, duty);                                                       \
  }                                                                                                \
  DMD_KERNEL source_light_##BITS(Source source, u16* light) {                                      \
    write_light<u##BITS>(source, nullptr, light);                                                  \
  }                                                                                                \
  DMD_KERNEL adjusted_light_##BITS(Source source, Adjustments adjustments, u16* light) {           \
    write_light<u##BITS>(source, &adjustments, light);                                             \
  }

DMD_SOURCE_KERNELS(8)
DMD_SOURCE_KERNELS(16)

DMD_KERNEL render_light(const u16* resampled, int channels, Mirrors mirrors, u8* planes,
                        u64* level_totals) {
  const Place place = place_of_thread(mirrors);
  Octet light[3];
  read_resampled(resampled, channels, mirrors, place, light);
  slice(light, mirrors, place, planes, level_totals);
}

DMD_KERNEL accumulate_light(const u16* resampled, int channels, Mirrors mirrors, Duty duty) {
  const Place place = place_of_thread(mirrors);
  Octet light[3];
  read_resampled(resampled, channels, mirrors, place, light);
  accumulate(light, mirrors, place, duty);
}
