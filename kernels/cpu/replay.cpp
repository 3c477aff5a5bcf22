#include "replay.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <vector>

namespace dmd {
namespace {

// A plane's byte with one of its mirrors in each byte of the result, the leftmost lowest.
constexpr std::array<std::uint64_t, 256> kByteForEachMirror = [] {
  std::array<std::uint64_t, 256> spread = {};
  for (int byte = 0; byte < 256; ++byte)
    for (int mirror = 0; mirror < 8; ++mirror)
      spread[byte] |= std::uint64_t(byte >> (7 - mirror) & 1) << 8 * mirror;
  return spread;
}();

bool is_one_to_one(const MirrorCover& cover) {
  for (int pixel = 0; pixel < cover.pixels; ++pixel)
    if (cover.first[pixel] != pixel || cover.second_share[pixel] != 0) return false;
  return cover.pixels == cover.mirrors;
}

// The light of rows of mirrors, spread over the screen's columns. It keeps the last two.
template <int kColors>
class MirrorRowLight {
 public:
  MirrorRowLight(const WeightedPlanes& planes, const MirrorCover& across, int rows)
      : planes_(planes),
        across_(across),
        rows_(rows),
        row_bytes_((across.mirrors + 7) / 8),
        is_one_to_one_(is_one_to_one(across)),
        low_bits_(row_bytes_),
        high_bits_(row_bytes_),
        mirrors_(8 * row_bytes_ * kColors) {
    for (auto& row : kept_)
      row.resize(std::max<std::size_t>(mirrors_.size(), across.pixels * kColors));
    for (int color = 0; color < kColors; ++color)
      for (int bit = 0; bit < planes.bits; ++bit) {
        const double weight = planes.weights[color * planes.bits + bit];
        is_lit_[color] |= weight != 0;
        for (int byte = 0; byte < 256; ++byte)
          if (byte >> bit % 8 & 1) sums_[color][bit / 8][byte] += weight;
      }
  }

  const float* row(int y) {
    y = std::clamp(y, 0, rows_ - 1);
    float* light = kept_[y % 2].data();
    if (kept_rows_[y % 2] == y) return light;
    kept_rows_[y % 2] = y;
    for (int color = 0; color < kColors; ++color)
      if (is_lit_[color]) weigh(color, y, is_one_to_one_ ? light : mirrors_.data());
    if (!is_one_to_one_) spread(light);
    return light;
  }

 private:
  // Gives each mirror a byte of its bits in up to eight planes.
  void gather(int color, int first_bit, int y, std::uint64_t* bytes) const {
    const std::size_t count = row_bytes_;
    std::fill_n(bytes, count, 0);
    for (int bit = first_bit; bit < std::min(first_bit + 8, planes_.bits); ++bit) {
      const std::size_t plane = color * planes_.bits + bit;
      if (planes_.weights[plane] == 0) continue;
      const std::uint8_t* row = planes_.planes + (plane * rows_ + y) * count;
      for (std::size_t at = 0; at < count; ++at)
        bytes[at] |= kByteForEachMirror[row[at]] << bit % 8;
    }
  }

  void weigh(int color, int y, float* light) {
    const bool is_deep = planes_.bits > 8;
    gather(color, 0, y, low_bits_.data());
    if (is_deep) gather(color, 8, y, high_bits_.data());
    const auto& [low_sums, high_sums] = sums_[color];
    for (std::size_t at = 0; at < row_bytes_; ++at) {
      const std::uint64_t low = low_bits_[at], high = high_bits_[at];
      float* own = light + 8 * at * kColors + color;
      for (int mirror = 0; mirror < 8; ++mirror) {
        double sum = low_sums[low >> 8 * mirror & 255];
        if (is_deep) sum += high_sums[high >> 8 * mirror & 255];
        own[mirror * kColors] = float(sum);
      }
    }
  }

  void spread(float* light) const {
    const int last = across_.mirrors - 1;
    for (int x = 0; x < across_.pixels; ++x) {
      const int first = std::clamp(across_.first[x], -1, last);
      const float* left = &mirrors_[std::max(first, 0) * kColors];
      const float* right = &mirrors_[std::min(first + 1, last) * kColors];
      const float share = across_.second_share[x];
      for (int color = 0; color < kColors; ++color)
        light[x * kColors + color] = left[color] + (right[color] - left[color]) * share;
    }
  }

  const WeightedPlanes planes_;
  const MirrorCover across_;
  const int rows_;
  const std::size_t row_bytes_;
  const bool is_one_to_one_;
  bool is_lit_[kColors] = {};
  double sums_[kColors][2][256] =
      {};  // Of the weights of a byte's bits, for the low and high eight.
  std::vector<std::uint64_t> low_bits_, high_bits_;
  std::vector<float> mirrors_, kept_[2];
  int kept_rows_[2] = {-1, -1};
};

template <int kColors>
void add_light_in(const WeightedPlanes& planes, const MirrorCover& across, const MirrorCover& down,
                  int right_px, int down_px, float* screen) {
  const int left = std::max(0, -right_px), right = across.pixels - std::max(0, right_px);
  if (left >= right) return;
  MirrorRowLight<kColors> rows(planes, across, down.mirrors);
  for (int y = std::max(0, -down_px); y < down.pixels - std::max(0, down_px); ++y) {
    const int first = std::clamp(down.first[y], -1, down.mirrors - 1);
    const float share = down.second_share[y];
    const float* upper = rows.row(first) + left * kColors;
    const float* lower = share == 0 ? upper : rows.row(first + 1) + left * kColors;
    float* out = screen + (std::size_t(y + down_px) * across.pixels + left + right_px) * kColors;
    for (int at = 0; at < (right - left) * kColors; ++at)
      out[at] += upper[at] + (lower[at] - upper[at]) * share;
  }
}

}  // namespace

void add_light(const WeightedPlanes& planes, const MirrorCover& across, const MirrorCover& down,
               int right_px, int down_px, float* screen) {
  const auto add = planes.colors == 1 ? add_light_in<1> : add_light_in<3>;
  add(planes, across, down, std::clamp(right_px, -across.pixels, across.pixels),
      std::clamp(down_px, -down.pixels, down.pixels), screen);
}

}  // namespace dmd
