#include "erle.h"

#include <algorithm>
#include <cstring>
#include <vector>

#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace dmd {
namespace {

int leading_zeros(u64 word) {
#ifdef _MSC_VER
  unsigned long top;
  _BitScanReverse64(&top, word);
  return 63 - int(top);
#else
  return __builtin_clzll(word);
#endif
}

// A bit for each pixel of a row, the leftmost on top. All are set from `end` on.
class Marks {
 public:
  explicit Marks(int columns) : words(columns / 64 + 2) {}

  void load(const std::vector<u8>& bytes, int end) {
    for (std::size_t word = 0; word < words.size(); ++word) {
      words[word] = 0;
      for (int byte = 0; byte < 8; ++byte) words[word] = words[word] << 8 | bytes[8 * word + byte];
    }
    set_from(end);
  }

  void set_from(int end) {
    words[end / 64] |= ~0ull >> end % 64;
    std::fill(words.begin() + end / 64 + 1, words.end(), ~0ull);
  }

  // How many pixels from x come before the next marked one.
  int gap(unsigned x) const {
    if (const u64 rest = words[x / 64] << x % 64) return leading_zeros(rest);
    unsigned word = x / 64 + 1;
    while (!words[word]) ++word;
    return int(64 * word - x) + leading_zeros(words[word]);
  }

  std::vector<u64> words;
};

struct RowMarks {
  explicit RowMarks(int columns)
      : unlike_next(columns),
        unlike_above(columns),
        run_starts(columns),
        next_bytes_(8 * run_starts.words.size()),
        above_bytes_(next_bytes_) {}

  void find(const PatternImage& image, int y) {
    const std::size_t row_bytes = (image.columns + 7) / 8, last = row_bytes - 1;
    u8 *next = next_bytes_.data(), *above = above_bytes_.data();
    std::fill_n(next, row_bytes, u8(0));
    std::fill_n(above, row_bytes, u8(y ? 0 : 0xFF));
    for (int plane = 0; plane < image.plane_count; ++plane) {
      const u8* row = image.planes + (std::size_t(plane) * image.rows + y) * row_bytes;
      const u8* upper = y ? row - row_bytes : row;
      for (std::size_t at = 0; at < last; ++at)
        next[at] |= u8(row[at] ^ (row[at] + row[at] + (row[at + 1] > 127)));
      next[last] |= u8(row[last] ^ row[last] << 1);
      for (std::size_t at = 0; at < row_bytes; ++at) above[at] |= row[at] ^ upper[at];
    }
    unlike_next.load(next_bytes_, image.columns - 1);
    unlike_above.load(above_bytes_, image.columns);
    const std::vector<u64>& differs = unlike_above.words;
    for (std::size_t word = 0; word + 1 < differs.size(); ++word)
      run_starts.words[word] = ~unlike_next.words[word] |
                               ~(differs[word] | differs[word] << 1 | differs[word + 1] >> 63);
    run_starts.set_from(image.columns);
  }

  // `run_starts` is where a repeat or a copy of two pixels or more could begin.
  Marks unlike_next, unlike_above, run_starts;

 private:
  std::vector<u8> next_bytes_, above_bytes_;
};

u8* put_count(u8* out, int count) {
  if (count < 128) {
    *out = u8(count);
    return out + 1;
  }
  out[0] = u8(count | 128);
  out[1] = u8(count >> 7);
  return out + 2;
}

u8* encode_row(const RowMarks& marks, const u8* pixels, int columns, u8* out) {
  for (int x = 0, length = 0; x < columns; x += length) {
    const int copy = marks.unlike_above.gap(x), repeat = marks.unlike_next.gap(x) + 1;
    length = std::max(copy, repeat);
    if (length == 1 && (length = marks.run_starts.gap(x)) > 1) {
      *out = 0;
      out = put_count(out + 1, length);
      std::memcpy(out, pixels + 3 * x, 3 * std::size_t(length));
      out += 3 * length;
      continue;
    }
    // In noise, either is as likely as the other, so this avoids a branch: it writes a copy's two
    // leading bytes and a repeat's pixel, and keeps whichever belongs.
    const bool copies = copy >= repeat;
    out[0] = 0;
    out[1] = 1;
    out = put_count(out + 2 * copies, length);
    std::memcpy(out, pixels + 3 * x, 3);
    out += 3 * !copies;
  }
  return out;
}

}  // namespace

std::size_t encode_erle(const PatternImage& image, u8* out, std::size_t limit_bytes) {
  const u8 end_of_image[] = {0, 1, 0};
  RowMarks marks(image.columns);
  u8* end = out;
  for (int y = 0; y < image.rows; ++y) {
    marks.find(image, y);
    end = encode_row(marks, image.pixels + std::size_t(y) * image.columns * 3, image.columns, end);
    if (std::size_t(end - out) + sizeof end_of_image > limit_bytes) return 0;
  }
  std::memcpy(end, end_of_image, sizeof end_of_image);
  return std::size_t(end - out) + sizeof end_of_image;
}

}  // namespace dmd
