// The arithmetic of one pixel, shared by the portable CPU rows and the CUDA kernels.
// It mirrors pipeline/dmdplanes/render/backends/reference.py.
// It includes no system headers, since NVRTC has none.
#pragma once

#ifdef __CUDACC__
#define DMD_PIXEL_FUNCTION __host__ __device__ __forceinline__
#else
// Internal linkage, so the linker never picks a copy built for a newer instruction set.
#define DMD_PIXEL_FUNCTION static inline
#endif

namespace dmd {

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef short i16;
typedef long long i64;

enum Layout { kGray, kRgbPacked, kRgbPlanar, kYuvPlanar, kYuvSemiplanar };

[[maybe_unused]] constexpr int kTapBits = 14;  // Filter weights of one output sum to 1 << kTapBits.
[[maybe_unused]] constexpr int kLightMax = 65535;
[[maybe_unused]] constexpr int kLightMiddle = 32768;
[[maybe_unused]] constexpr int kDitherSide = 64;
[[maybe_unused]] constexpr int kNarrowYuvDepth = 10;  // Up to here, YUV fits 16-bit lanes.
[[maybe_unused]] constexpr int kWideYuvBits = 24;

// Fixed-point YUV to RGB. plan/yuv.py states each field's scale.
struct YuvMatrix {
  i64 luma_gain, luma_offset, red_v, green_u, green_v, blue_u;
};

struct Rgb {
  int r, g, b;
};

// The two chroma samples beside a luma sample, and the second one's weight in quarters.
struct ChromaTaps {
  int first, quarters;
};

DMD_PIXEL_FUNCTION int clamp(int value, int low, int high) {
  return value < low ? low : value > high ? high : value;
}

DMD_PIXEL_FUNCTION int saturate16(int value) { return clamp(value, -32768, 32767); }

DMD_PIXEL_FUNCTION int multiply_q15(int a, int b) { return (a * b + 16384) >> 15; }

// Chroma sample i sits at luma position 2 i + phase / 2. `first` may lie outside the plane.
DMD_PIXEL_FUNCTION ChromaTaps chroma_taps(int position, bool halved, int phase) {
  const int quarters = halved ? 2 * position - phase : 4 * position;
  return {quarters >> 2, quarters & 3};
}

// `u16ths` and `v16ths` are interpolated chroma in sixteenths of a code, less the neutral value.
DMD_PIXEL_FUNCTION Rgb narrow_yuv_to_rgb(const YuvMatrix& matrix, int depth, int y, int u16ths,
                                         int v16ths) {
  const int fraction_bits = 14 - depth, largest = (1 << depth) - 1;
  const int luma =
      int((u32(y << (16 - depth)) * u32(matrix.luma_gain)) >> 16) + int(matrix.luma_offset);
  const int u = u16ths * (1 << (12 - depth)), v = v16ths * (1 << (12 - depth));
  const int green = multiply_q15(u, int(matrix.green_u)) + multiply_q15(v, int(matrix.green_v));
  return {clamp((luma + multiply_q15(v, int(matrix.red_v))) >> fraction_bits, 0, largest),
          clamp((luma + green) >> fraction_bits, 0, largest),
          clamp((luma + multiply_q15(u, int(matrix.blue_u))) >> fraction_bits, 0, largest)};
}

DMD_PIXEL_FUNCTION Rgb wide_yuv_to_rgb(const YuvMatrix& matrix, int depth, int y, int u16ths,
                                       int v16ths) {
  const int largest = (1 << depth) - 1;
  const i64 luma = y * matrix.luma_gain + matrix.luma_offset;
  const i64 green = u16ths * matrix.green_u + v16ths * matrix.green_v;
  return {clamp(int((luma + v16ths * matrix.red_v) >> kWideYuvBits), 0, largest),
          clamp(int((luma + green) >> kWideYuvBits), 0, largest),
          clamp(int((luma + u16ths * matrix.blue_u) >> kWideYuvBits), 0, largest)};
}

DMD_PIXEL_FUNCTION int luminance(int red, int green, int blue, int white) {
  return clamp(red + green + blue, 0, white);
}

DMD_PIXEL_FUNCTION int finish_taps(int weighted_sum, int ceiling) {
  return clamp((weighted_sum + (1 << (kTapBits - 1))) >> kTapBits, 0, ceiling);
}

// Light is a level with 16 - bits fraction bits. The threshold decides which way it rounds.
DMD_PIXEL_FUNCTION int quantize(int light, int threshold, int phase, int bits) {
  return (light + (((threshold + phase) & 0xFFFF) >> bits)) >> (16 - bits);
}

// Target light less the mean of the two subframes, at one screen pixel.
DMD_PIXEL_FUNCTION int screen_error(int target, int shown_first, int shown_second) {
  return saturate16(target - ((shown_first + shown_second + 1) >> 1));
}

struct Descent {
  int light, lookahead;
};

// The gradient is clamped to what cannot overflow 16 bits, and multiplied by whole_size +
// fraction_size. The fraction and the momentum are in Q15.
struct SolverStep {
  int whole_size, fraction_size, largest_gradient, momentum;
};

// One projected-gradient step for one mirror.
DMD_PIXEL_FUNCTION Descent descend(Descent before, int gradient, SolverStep step, int white) {
  gradient = clamp(gradient, -step.largest_gradient - 1, step.largest_gradient);
  const int change = gradient * step.whole_size + multiply_q15(gradient, step.fraction_size);
  const int light = clamp(before.lookahead + change, 0, white);
  const int push = multiply_q15(saturate16(light - before.light), step.momentum);
  return {light, clamp(light + push, 0, white)};
}

// Swaps rows and columns of an 8x8 bit matrix, whose byte i is row i.
DMD_PIXEL_FUNCTION u64 transpose_bits(u64 matrix) {
  u64 swapped = (matrix ^ (matrix >> 7)) & 0x00AA00AA00AA00AAull;
  matrix ^= swapped ^ (swapped << 7);
  swapped = (matrix ^ (matrix >> 14)) & 0x0000CCCC0000CCCCull;
  matrix ^= swapped ^ (swapped << 14);
  swapped = (matrix ^ (matrix >> 28)) & 0x00000000F0F0F0F0ull;
  return matrix ^ swapped ^ (swapped << 28);
}

}  // namespace dmd
