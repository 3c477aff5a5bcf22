#include "unslice.h"

#include <cstring>

namespace dmd {

void unslice_row(const RowKernels& kernels, const PlaneStack& planes, int first, int y,
                 u8* levels) {
  const int bits = clamp(planes.count - first, 0, 8);
  const std::size_t whole = planes.row_bytes() / 8 * 8, rest = planes.row_bytes() - whole;
  const std::size_t plane_bytes = planes.rows * planes.row_bytes();
  const u8* row = planes.row(bits ? first : 0, y);
  kernels.unslice(row, plane_bytes, bits, int(8 * whole), levels);
  if (rest == 0) return;
  u8 block[8 * 8] = {};
  for (int bit = 0; bit < bits; ++bit)
    std::memcpy(block + 8 * bit, row + bit * plane_bytes + whole, rest);
  kernels.unslice(block, 8, bits, kBlock, levels + 8 * whole);
}

PixelRows::PixelRows(const RowKernels& kernels, const PlaneStack& planes, std::array<int, 3> firsts)
    : kernels_(kernels),
      planes_(planes),
      firsts_(firsts),
      channels_(3, planes.columns),
      pixels_(1, 3 * whole_blocks(planes.columns)) {}

const u8* PixelRows::row(int y) {
  for (int byte = 0; byte < 3; ++byte)
    unslice_row(kernels_, planes_, firsts_[byte], y, channels_[byte]);
  const u8* const channels[3] = {channels_[0], channels_[1], channels_[2]};
  kernels_.merge_rgb8(channels, whole_blocks(planes_.columns), pixels_[0]);
  return pixels_[0];
}

void PixelRows::write_all(u8* out, std::size_t stride_bytes) {
  const std::size_t used = 3 * std::size_t(planes_.columns);
  for (int y = 0; y < planes_.rows; ++y, out += stride_bytes) {
    std::memcpy(out, row(y), used);
    std::memset(out + used, 0, stride_bytes - used);
  }
}

}  // namespace dmd
