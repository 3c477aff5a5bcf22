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

// A bit for each pixel of a row, the leftmost in a word's top bit. Bits from `end` on are all set.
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

  // The 64 marks from x on.
  u64 window(unsigned x) const {
    return words[x / 64] << x % 64 | words[x / 64 + 1] >> 1 >> (63 - x % 64);
  }

  // How many pixels from x come before the next marked one.
  int gap(unsigned x) const {
    unsigned skipped = 0;
    while (!window(x + skipped)) skipped += 64;
    return int(skipped) + leading_zeros(window(x + skipped));
  }

  std::vector<u64> words;
};

// Runs are found in the planes, 64 pixels at a time.
struct RowMarks {
  explicit RowMarks(int columns)
      : unlike_next(columns),
        unlike_above(columns),
        run_starts(columns),
        next_bytes_(8 * run_starts.words.size()),
        above_bytes_(next_bytes_) {}

  void find(const PlaneStack& image, int y) {
    const std::size_t row_bytes = image.row_bytes(), last = row_bytes - 1;
    u8 *next = next_bytes_.data(), *above = above_bytes_.data();
    std::fill_n(next, row_bytes, u8(0));
    std::fill_n(above, row_bytes, u8(y ? 0 : 0xFF));
    for (int plane = 0; plane < image.count; ++plane) {
      const u8* row = image.row(plane, y);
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

// The longest of the three kinds of run wins. A literal passes one pixel only where neither other
// kind does. Adding the kind to four times the length lets one comparison pick both.
enum Kind { kLiteral, kRepeat, kCopy };

unsigned best_run(int copy, int repeat, int literal) {
  return std::max(std::max(4u * copy + kCopy, 4u * repeat + kRepeat), 4u * literal + kLiteral);
}

constexpr u8 kLeadBytes[] = {1, 0, 2}, kLeads[] = {0, 1};

u8* put_run(unsigned run, const u8* pixels, u8* out) {
  const unsigned kind = run % 4, length = run / 4;
  const std::size_t pixel_bytes = kind == kLiteral ? 3 * length : kind == kRepeat ? 3 : 0;
  std::memcpy(out, kLeads, 2);
  out = put_count(out + kLeadBytes[kind], int(length));
  std::memcpy(out, pixels, pixel_bytes);
  return out + pixel_bytes;
}

// Noise is all short runs, of kinds that no branch predictor can guess. So these are found within
// one window of marks, and written by storing more than any needs and keeping what belongs.
constexpr unsigned kShortRun = 16, kWindowUse = 64 - kShortRun - 1;

struct ShortRuns {
  constexpr ShortRuns() : heads(), head_bytes(), total_bytes() {
    for (unsigned run = 0; run < 4 * kShortRun; ++run) {
      const unsigned kind = run % 4 % 3, length = run / 4, lead = kLeadBytes[kind];
      heads[run][1] = 1;
      heads[run][lead] = u8(length);
      head_bytes[run] = u8(lead + 1);
      total_bytes[run] = u8(lead + 1 + (kind == kLiteral ? 3 * length : kind == kRepeat ? 3 : 0));
    }
  }
  u8 heads[4 * kShortRun][4], head_bytes[4 * kShortRun], total_bytes[4 * kShortRun];
};
constexpr ShortRuns kShortRuns;

u8* encode_row(const RowMarks& marks, const u8* pixels, unsigned columns, u8* out) {
  for (unsigned x = 0; x < columns;) {
    // The lowest bit is a stop, far enough away never to end a short run.
    u64 above = marks.unlike_above.window(x) | 1, next = marks.unlike_next.window(x) | 1,
        starts = marks.run_starts.window(x) | 1;
    for (const unsigned end = std::min(columns, x + kWindowUse); x < end;) {
      unsigned run = best_run(leading_zeros(above), leading_zeros(next) + 1, leading_zeros(starts));
      if (run >= 4 * kShortRun) {
        run = best_run(marks.unlike_above.gap(x), marks.unlike_next.gap(x) + 1,
                       marks.run_starts.gap(x));
        out = put_run(run, pixels + 3 * x, out);
        x += run / 4;
        break;
      }
      std::memcpy(out, kShortRuns.heads[run], 4);
      std::memcpy(out + kShortRuns.head_bytes[run], pixels + 3 * x, 3 * kShortRun);
      out += kShortRuns.total_bytes[run];
      above <<= run / 4, next <<= run / 4, starts <<= run / 4;
      x += run / 4;
    }
  }
  return out;
}

}  // namespace

std::size_t encode_erle(const RowKernels& kernels, const PlaneStack& image, u8* out,
                        std::size_t limit_bytes) {
  const u8 end_of_image[] = {0, 1, 0};
  RowMarks marks(image.columns);
  PixelRows pixel_rows(kernels, image, {16, 8, 0});
  u8* end = out;
  for (int y = 0; y < image.rows; ++y) {
    const u8* pixels = pixel_rows.row(y);
    marks.find(image, y);
    end = encode_row(marks, pixels, image.columns, end);
    if (std::size_t(end - out) + sizeof end_of_image > limit_bytes) return 0;
  }
  std::memcpy(end, end_of_image, sizeof end_of_image);
  return std::size_t(end - out) + sizeof end_of_image;
}

}  // namespace dmd
