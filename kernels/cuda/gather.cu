// Makes the rows of a plane dense, as after a rotation. CuPy's own copy would be compiled at first
// use for each type and number of axes, and needs the CUDA runtime's headers.
#include "octet.cuh"

using namespace dmd;

// backends/cuda/gpu.py has the same fields in the same order.
struct StridedPlane {
  const u8* samples;
  i64 row_step_bytes, pixel_step_bytes, sample_step_bytes;
  int columns, pixel_samples, sample_bytes;
};

// A thread moves one pixel. blockIdx.y is the row.
DMD_KERNEL gather_pixels(StridedPlane plane, u8* __restrict__ out) {
  const int x = thread_number();
  if (x >= plane.columns) return;
  const u8* in = plane.samples + blockIdx.y * plane.row_step_bytes + x * plane.pixel_step_bytes;
  out += (i64(blockIdx.y) * plane.columns + x) * plane.pixel_samples * plane.sample_bytes;
  for (int sample = 0; sample < plane.pixel_samples; ++sample, in += plane.sample_step_bytes)
    for (int byte = 0; byte < plane.sample_bytes; ++byte) *out++ = in[byte];
}
