// One kernel for each kind of stage. render/backends/reference_stages.py defines them.
//
// A kernel is named for its stage, and takes the stage's fields as a struct, in the same order. A
// thread makes an octet of every channel, and blockIdx.y counts frames x subframes.
#include "../common/canvas.h"
#include "source.cuh"

using namespace dmd;

// Codes or light, of shape (frames, subframes, channels, rows, padded columns). A stage may use
// `in` as scratch. backends/cuda/arguments.py has the same fields in the same order.
struct Images {
  u16 *in, *out;
  int subframes, channels, rows, columns;

  __device__ __forceinline__ int row_octets() const { return (columns + 7) / 8; }
  __device__ __forceinline__ i64 row_start(int channel, int y) const {
    return (i64(blockIdx.y * channels + channel) * rows + y) * row_octets() * 8;
  }
};

// Calls change(y, x, values) on this thread's octet. Channels that the images lack are zero.
template <class Change>
__device__ __forceinline__ void change_octet(const Images& images, Change change) {
  const int y = thread_number() / images.row_octets();
  const int x = thread_number() % images.row_octets() * 8;
  if (y >= images.rows) return;
  Octet values[3] = {};
#pragma unroll
  for (int channel = 0; channel < 3; ++channel)
    if (channel < images.channels)
      values[channel] = load_light(images.in + images.row_start(channel, y) + x);
  change(y, x, values);
#pragma unroll
  for (int channel = 0; channel < 3; ++channel)
    if (channel < images.channels)
      store_light(images.out + images.row_start(channel, y) + x, values[channel]);
}

template <class T>
__device__ __forceinline__ const T* plane_row(const Batch& batch, int plane, int y) {
  const PicturePlanes& picture = batch.frames[blockIdx.y].picture;
  return reinterpret_cast<const T*>(picture.planes[plane] + y * picture.strides_bytes[plane]);
}

DMD_KERNEL tone_map_stage(Images images, Batch, ToneMap map) {
  change_octet(images, [&](int, int, Octet* rgb) {
#pragma unroll
    for (int x = 0; x < 8; ++x) {
      Rgb light = {__ldg(map.light + rgb[0].at[x]), __ldg(map.light + rgb[1].at[x]),
                   __ldg(map.light + rgb[2].at[x])};
      if (map.hlg_gains)
        light = scaled_q16(light, __ldg(map.hlg_gains + luminance_index(map, light)));
      light = in_bt709(map, light);
      light = scaled_q16(light, __ldg(map.roll_offs + roll_off_index(light)));
      rgb[0].at[x] = __ldg(map.signal + light_index(light.r));
      rgb[1].at[x] = __ldg(map.signal + light_index(light.g));
      rgb[2].at[x] = __ldg(map.signal + light_index(light.b));
    }
  });
}

struct OverBlack {
  const u64* scales;
  int plane, alpha_depth;
};

DMD_KERNEL over_black_stage(Images images, Batch batch, OverBlack stage) {
  change_octet(images, [&](int y, int x, Octet* codes) {
    const int largest = (1 << stage.alpha_depth) - 1;
    Octet alpha;
    if (stage.alpha_depth == 8)
      SourceRow<u8>{plane_row<u8>(batch, stage.plane, y), images.columns, 0, largest}.many<8>(
          x, alpha.at);
    else
      SourceRow<u16>{plane_row<u16>(batch, stage.plane, y), images.columns, 0, largest}.many<8>(
          x, alpha.at);
#pragma unroll
    for (int index = 0; index < 8; ++index) {
      const u64 scale = __ldg(stage.scales + alpha.at[index]);
#pragma unroll
      for (int color = 0; color < 3; ++color)
        codes[color].at[index] = times_alpha(codes[color].at[index], u32(scale >> 32), u32(scale));
    }
  });
}

struct ApplyGains {
  int plane, gain_rows, depth;
};

DMD_KERNEL apply_gains_stage(Images images, Batch batch, ApplyGains stage) {
  change_octet(images, [&](int y, int x, Octet* rgb) {
    const GainTaps taps = gain_taps(y, images.rows, stage.gain_rows);
    const u32 widening = widening_factor(stage.depth);
#pragma unroll
    for (int color = 0; color < 3; ++color) {
      const int* upper = plane_row<int>(batch, stage.plane, color * stage.gain_rows + taps.upper);
      const int* lower = plane_row<int>(batch, stage.plane, color * stage.gain_rows + taps.lower);
#pragma unroll
      for (int index = 0; index < 8; ++index) {
        const int column = min(x + index, images.columns - 1);
        rgb[color].at[index] = times_gain(rgb[color].at[index], widening, __ldg(upper + column),
                                          __ldg(lower + column), taps.weight);
      }
    }
  });
}

struct Blend {
  const u16* tiles;
  const int* tile_numbers;
  int white;
};

DMD_KERNEL blend_stage(Images images, Batch, Blend stage) {
  change_octet(images, [&](int y, int x, Octet* light) {
    const int row = blockIdx.y % images.subframes * images.rows + y;
    const int row_tiles = (images.columns + kTilePixels - 1) / kTilePixels;
    const i64 number = __ldg(stage.tile_numbers + row * row_tiles + x / kTilePixels);
    const u16* tile = stage.tiles + number * (1 + images.channels) * kTilePixels + x % kTilePixels;
    const Octet keep = load_light(tile);
#pragma unroll
    for (int channel = 0; channel < 3; ++channel) {
      if (channel >= images.channels) break;
      const Octet add = load_light(tile + (1 + channel) * kTilePixels);
#pragma unroll
      for (int index = 0; index < 8; ++index)
        light[channel].at[index] =
            blend_light(light[channel].at[index], keep.at[index], add.at[index], stage.white);
    }
  });
}

DMD_KERNEL color_matrix_stage(Images images, Batch, ColorMatrix matrix) {
  change_octet(images, [&](int, int, Octet* rgb) {
#pragma unroll
    for (int x = 0; x < 8; ++x) {
      const Rgb light = {rgb[0].at[x], rgb[1].at[x], rgb[2].at[x]};
#pragma unroll
      for (int color = 0; color < 3; ++color)
        rgb[color].at[x] = mix_color(matrix, color, rgb[color].at[x], light);
    }
  });
}

struct Warp {
  const WarpOctet* octets;
  int position_mask;
};

DMD_KERNEL warp_stage(Images images, Batch, Warp stage) {
  change_octet(images, [&](int, int, Octet* light) {
    const WarpOctet octet = stage.octets[thread_number()];
    light[0] = light[1] = light[2] = Octet{};
    if (octet.width == 0) return;
#pragma unroll
    for (int x = 0; x < 8; ++x) {
      const BoxSide across =
          box_side(octet.left + x * octet.step_x, octet.width, images.columns, stage.position_mask);
      const BoxSide down =
          box_side(octet.top + x * octet.step_y, octet.height, images.rows, stage.position_mask);
#pragma unroll
      for (int channel = 0; channel < 3; ++channel)
        if (channel < images.channels)
          light[channel].at[x] = box_mean(
              across, down, [&](int y) { return images.in + images.row_start(channel, y); });
    }
  });
}

struct DiffuseErrors {
  int fraction_bits;
};

// An octet waits for those to its left and upper right, so one block takes an image, along a front
// that slants by two octets a row. Each mirror leaves its error in `in`.
DMD_KERNEL diffuse_errors_stage(Images images, Batch, DiffuseErrors stage) {
  if (blockIdx.x > 0) return;
  for (int front = 0; front < images.row_octets() + 2 * images.rows - 2; ++front) {
    for (int line = threadIdx.x; line < images.channels * images.rows; line += kThreads) {
      const int channel = line / images.rows, y = line % images.rows, first = 8 * (front - 2 * y);
      if (first < 0) continue;
      u16 *own = images.in + images.row_start(channel, y), *out = own - images.in + images.out;
      const u16* above = y ? images.in + images.row_start(channel, y - 1) : nullptr;
      for (int x = first; x < min(first + 8, images.columns); ++x) {
        int light = own[x] + (x ? error_to_right(i16(own[x - 1])) : 0);
        if (above) light += error_to_below(i16(above[x]));
        if (above && x + 1 < images.columns) light += error_to_below_left(i16(above[x + 1]));
        const Rounded rounded = round_to_level(light, stage.fraction_bits);
        own[x] = u16(rounded.error), out[x] = u16(rounded.light);
      }
    }
    __syncthreads();
  }
}

// From the 16-bit codes that stages leave. `out` has the format's channels.
DMD_KERNEL codes_to_light(Images images, SourceFormat format) {
  const int y = thread_number() / images.row_octets();
  if (y >= images.rows) return;
  Octet light[3];
#pragma unroll
  for (int color = 0; color < 3; ++color)
    light[color] =
        load_light(images.in + images.row_start(color % images.channels, 0) + 8 * thread_number());
  look_up_light({format, {}}, 16, light);
  images.channels = format.channels;
#pragma unroll
  for (int channel = 0; channel < 3; ++channel)
    if (channel < format.channels)
      store_light(images.out + images.row_start(channel, 0) + 8 * thread_number(), light[channel]);
}
