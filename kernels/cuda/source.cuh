// Reads an octet of a picture as linear light.
#pragma once

#include "batch.cuh"

namespace dmd {

// backends/cuda/arguments.py has the same fields in the same order.
struct SourceFormat {
  YuvMatrix matrix;
  const u16* light_tables;
  int layout, width, height, depth, sample_shift;
  int chroma_halved_x, chroma_halved_y, chroma_phase_x, chroma_phase_y;
  int channels, mixes_to_mono, white;
};

struct Source : SourceFormat, PicturePlanes {};

template <class Sample>
struct SourceRow {
  const Sample* samples;
  int count, shift, largest;

  __device__ __forceinline__ int code_of(u32 sample) const {
    return sizeof(Sample) == 1 ? sample : (sample >> shift) & largest;
  }

  __device__ __forceinline__ int one(int index) const {
    return code_of(__ldg(samples + clamp(index, 0, count - 1)));
  }

  // In the widest loads that their size allows. Uploaded rows are always aligned; a caller's own
  // array may not be, and then goes sample by sample, as does the end of a row.
  template <int kCount>
  __device__ __forceinline__ void many(int first, int* codes) const {
    constexpr int kBytes = kCount * sizeof(Sample), kPerWord = 4 / sizeof(Sample);
    constexpr int kLoadBytes = kBytes % 16 == 0 ? 16 : kBytes % 8 == 0 ? 8 : 4;
    const Sample* start = samples + first;
    if (first + kCount > count || reinterpret_cast<u64>(start) % kLoadBytes) {
#pragma unroll
      for (int index = 0; index < kCount; ++index) codes[index] = one(first + index);
      return;
    }
    u32 words[kBytes / 4];
#pragma unroll
    for (int load = 0; load < kBytes / kLoadBytes; ++load) {
      u32* own = words + load * kLoadBytes / 4;
      if constexpr (kLoadBytes == 16) {
        const uint4 four = __ldg(reinterpret_cast<const uint4*>(start) + load);
        own[0] = four.x, own[1] = four.y, own[2] = four.z, own[3] = four.w;
      } else if constexpr (kLoadBytes == 8) {
        const uint2 two = __ldg(reinterpret_cast<const uint2*>(start) + load);
        own[0] = two.x, own[1] = two.y;
      } else {
        own[0] = __ldg(reinterpret_cast<const u32*>(start) + load);
      }
    }
#pragma unroll
    for (int index = 0; index < kCount; ++index)
      codes[index] = code_of(Sample(words[index / kPerWord] >> index % kPerWord * 32 / kPerWord));
  }
};

template <class Sample, int kPlane>
__device__ __forceinline__ SourceRow<Sample> source_row(const Source& source, int y, int count) {
  const u8* row = source.planes[kPlane] + y * source.strides_bytes[kPlane];
  return {reinterpret_cast<const Sample*>(row), count, source.sample_shift,
          (1 << source.depth) - 1};
}

// Adds weight x one chroma row, interpolated across in quarters. If chroma is halved, `near` is
// the octet's four samples and one more on each side.
__device__ __forceinline__ void add_halved_chroma(const int near[6], int phase, int weight,
                                                  Octet& sum) {
#pragma unroll
  for (int x = 0; x < 8; ++x) {
    // From -2 to 4 quarters away from the pixel's own sample.
    const int away = 2 * (x & 1) - phase, own = near[1 + x / 2];
    const int slope = away < 0 ? own - near[x / 2] : near[2 + x / 2] - own;
    sum.at[x] += weight * (4 * own + away * slope);
  }
}

template <class Sample, int kPlane>
__device__ __forceinline__ void add_planar_chroma(const Source& source, int y, int x, int weight,
                                                  Octet& sum) {
  int near[8];
  if (source.chroma_halved_x) {
    const auto row = source_row<Sample, kPlane>(source, y, (source.width + 1) / 2);
    row.template many<4>(x / 2, near + 1);
    near[0] = row.one(x / 2 - 1);
    near[5] = row.one(x / 2 + 4);
    add_halved_chroma(near, source.chroma_phase_x, weight, sum);
    return;
  }
  source_row<Sample, kPlane>(source, y, source.width).template many<8>(x, near);
#pragma unroll
  for (int index = 0; index < 8; ++index) sum.at[index] += weight * 4 * near[index];
}

template <class Sample>
__device__ __forceinline__ void add_semiplanar_chroma(const Source& source, int y, int x,
                                                      int weight, Octet& u, Octet& v) {
  const int pairs = (source.width + 1) / 2;
  const auto row = source_row<Sample, 1>(source, y, 2 * pairs);
  int both[8];
  row.template many<8>(x, both);
#pragma unroll
  for (int component = 0; component < 2; ++component) {
    int near[6];
    near[0] = row.one(2 * max(x / 2 - 1, 0) + component);
    near[5] = row.one(2 * min(x / 2 + 4, pairs - 1) + component);
#pragma unroll
    for (int pair = 0; pair < 4; ++pair)
      near[1 + pair] = x / 2 + pair < pairs ? both[2 * pair + component] : near[5];
    add_halved_chroma(near, source.chroma_phase_x, weight, component ? v : u);
  }
}

template <class Sample>
__device__ __forceinline__ void read_yuv(const Source& source, int y, int x, Octet rgb[3]) {
  const ChromaTaps taps = chroma_taps(y, source.chroma_halved_y, source.chroma_phase_y);
  const int last_row = source.chroma_halved_y ? (source.height - 1) / 2 : source.height - 1;
  Octet luma, u = {}, v = {};
  source_row<Sample, 0>(source, y, source.width).template many<8>(x, luma.at);
#pragma unroll
  for (int side = 0; side < 2; ++side) {
    const int row = clamp(taps.first + side, 0, last_row);
    const int weight = side ? taps.quarters : 4 - taps.quarters;
    if (weight == 0) continue;
    if (source.layout == kYuvSemiplanar) {
      add_semiplanar_chroma<Sample>(source, row, x, weight, u, v);
    } else {
      add_planar_chroma<Sample, 1>(source, row, x, weight, u);
      add_planar_chroma<Sample, 2>(source, row, x, weight, v);
    }
  }
  const int depth = sizeof(Sample) == 1 ? 8 : source.depth, neutral = 8 << depth;
#pragma unroll
  for (int index = 0; index < 8; ++index) {
    const int u16ths = u.at[index] - neutral, v16ths = v.at[index] - neutral;
    const Rgb pixel = depth <= kNarrowYuvDepth
                          ? narrow_yuv_to_rgb(source.matrix, depth, luma.at[index], u16ths, v16ths)
                          : wide_yuv_to_rgb(source.matrix, depth, luma.at[index], u16ths, v16ths);
    rgb[0].at[index] = pixel.r;
    rgb[1].at[index] = pixel.g;
    rgb[2].at[index] = pixel.b;
  }
}

// Every thread of a launch takes the same branch, so none of these diverges.
template <class Sample>
__device__ __forceinline__ void read_codes(const Source& source, int y, int x, Octet rgb[3]) {
  if (source.layout == kRgbPacked) {
    int packed[24];
    source_row<Sample, 0>(source, y, 3 * source.width).template many<24>(3 * x, packed);
#pragma unroll
    for (int index = 0; index < 24; ++index) rgb[index % 3].at[index / 3] = packed[index];
  } else if (source.layout == kRgbPlanar) {
    source_row<Sample, 0>(source, y, source.width).template many<8>(x, rgb[0].at);
    source_row<Sample, 1>(source, y, source.width).template many<8>(x, rgb[1].at);
    source_row<Sample, 2>(source, y, source.width).template many<8>(x, rgb[2].at);
  } else if (source.layout == kGray) {
    source_row<Sample, 0>(source, y, source.width).template many<8>(x, rgb[0].at);
    rgb[1] = rgb[2] = rgb[0];
  } else {
    read_yuv<Sample>(source, y, x, rgb);
  }
}

// Turns codes of `depth` bits into light. Gray fills all three channels; mono, only the first.
__device__ __forceinline__ void look_up_light(const Source& source, int depth, Octet light[3]) {
  const int table_stride = source.mixes_to_mono << depth;
#pragma unroll
  for (int index = 0; index < 8; ++index) {
#pragma unroll
    for (int color = 0; color < 3; ++color)
      light[color].at[index] =
          __ldg(source.light_tables + color * table_stride + light[color].at[index]);
    if (source.mixes_to_mono)
      light[0].at[index] =
          luminance(light[0].at[index], light[1].at[index], light[2].at[index], source.white);
  }
}

template <class Sample>
__device__ __forceinline__ void read_light(const Source& source, int y, int x, Octet light[3]) {
  read_codes<Sample>(source, y, x, light);
  look_up_light(source, source.depth, light);
}

}  // namespace dmd
