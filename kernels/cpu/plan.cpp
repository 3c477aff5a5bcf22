#include "plan.h"

#include <limits>
#include <stdexcept>

#include "code_tables.h"

namespace dmd {
namespace {

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("bad plan: ") + what);
}

template <class T>
std::vector<T> list(const Tables& tables, const std::string& name) {
  std::vector<T> values;
  for (i64 value : tables.at(name)) values.push_back(T(value));
  return values;
}

int number(const Tables& tables, const std::string& name) { return int(tables.at(name).at(0)); }

Axis read_axis(const Tables& tables, const std::string& name) {
  return {number(tables, name + ".inputs"), list<int>(tables, name + ".starts"),
          list<int>(tables, name + ".weights")};
}

std::vector<Filter> read_filters(const RowKernels& kernels, const Tables& tables,
                                 const std::string& name, int ceiling) {
  std::vector<Filter> filters;
  for (int index = 0; index < number(tables, name); ++index) {
    const std::string own = name + "." + std::to_string(index);
    filters.emplace_back(kernels, read_axis(tables, own + ".vertical"),
                         read_axis(tables, own + ".horizontal"), ceiling);
  }
  return filters;
}

PictureFormat read_format(const Tables& tables) {
  return {Layout(number(tables, "layout")),
          number(tables, "width"),
          number(tables, "height"),
          {number(tables, "depth"), number(tables, "sample_shift")},
          number(tables, "chroma_halved_x") != 0,
          number(tables, "chroma_halved_y") != 0,
          number(tables, "chroma_phase_x"),
          number(tables, "chroma_phase_y"),
          number(tables, "hdr") != 0,
          number(tables, "alpha_depth"),
          number(tables, "gain_rows")};
}

// The checks ensure that no pixel can index past a table.
ToneTables read_tone_tables(const Tables& tables, int depth) {
  ToneTables tone = {list<int>(tables, "tone.light"),     list<int>(tables, "tone.hlg_gains"),
                     list<int>(tables, "tone.roll_offs"), list<int>(tables, "tone.luminance"),
                     list<int>(tables, "tone.gamut"),     list<u16>(tables, "tone.signal")};
  const std::size_t by_light = light_index(kSdrWhite) + 1;
  const std::size_t by_peak = roll_off_index({std::numeric_limits<int>::max(), 0, 0}) + 1;
  require(tone.light.size() == std::size_t(1) << depth && tone.signal.size() == by_light &&
              (tone.hlg_gains.empty() || tone.hlg_gains.size() == by_light) &&
              tone.roll_offs.size() == by_peak && tone.luminance.size() == 3 &&
              tone.gamut.size() == 6,
          "tone table size");
  tone.signal.push_back(0);
  return tone;
}

template <class Entry, class Make>
std::array<Entry, 256> entries_by_code(Make make) {
  std::array<Entry, 256> entries;
  for (int code = 0; code < 256; ++code) entries[code] = Entry(make(code));
  return entries;
}

std::vector<LightTable> read_light(const Plan& plan, const Tables& tables) {
  const int depth = plan.format.code_depth();
  const std::vector<i64>& entries = tables.at("light");
  const std::size_t codes = std::size_t(1) << depth;
  require(entries.size() == codes || entries.size() == 3 * codes, "light table size");
  std::vector<LightTable> light(entries.size() / codes);
  // Three tables are the terms of luminance, which is centered once they are summed.
  const int middle = light.size() == 3 ? 0 : kLightMiddle;
  for (std::size_t index = 0; index < light.size(); ++index) {
    std::vector<i16>& words = light[index].deep;
    const auto add = [&](std::size_t code) {
      words.push_back(i16(entries[index * codes + code] - middle));
    };
    if (plan.folds_signal())
      for (const u16 code : plan.tone.signal) add(code);
    else
      for (std::size_t code = 0; code < codes; ++code) add(code);
    words.push_back(0);
    if (depth == 8)
      light[index].of_bytes = make_word_table(
          plan.kernels, entries_by_code<u16>([&](int code) { return words[code]; }));
  }
  return light;
}

bool maps(const Filter& filter, int from_rows, int from_columns, int to_rows, int to_columns) {
  return filter.vertical.inputs == from_rows && filter.horizontal.inputs == from_columns &&
         filter.vertical.outputs() == to_rows && filter.horizontal.outputs() == to_columns;
}

void check_shapes(const Plan& plan) {
  const int height = plan.format.height, width = plan.format.width;
  require(plan.subframes() == 1 || plan.subframes() == 2, "subframe count");
  for (const Filter& filter : plan.subframe_filters)
    require(maps(filter, height, width, plan.rows(), plan.columns()), "subframe filter size");
  require(int(plan.dither.size()) == plan.subframes() * plan.colors * kDitherSide * kDitherSide,
          "dither size");
  require(plan.mixes_to_mono() == (plan.colors == 1 && plan.format.layout != kGray), "mono tables");
  if (!plan.solves_shift()) return;
  const int rows = plan.target_filter.at(0).vertical.outputs();
  const int columns = plan.target_filter[0].horizontal.outputs();
  require(plan.subframes() == 2 && maps(plan.target_filter[0], height, width, rows, columns),
          "target filter size");
  for (int subframe = 0; subframe < 2; ++subframe)
    require(maps(plan.to_screen.at(subframe), plan.rows(), plan.columns(), rows, columns) &&
                maps(plan.to_mirrors.at(subframe), rows, columns, plan.rows(), plan.columns()),
            "solver filter size");
}

}  // namespace

int PictureFormat::plane_rows(int plane) const {
  if (gain_rows && plane == plane_count() - 1) return 3 * gain_rows;
  return plane == 0 || plane == color_planes() ? height : chroma_height();
}

int PictureFormat::plane_row_bytes(int plane) const {
  if (gain_rows && plane == plane_count() - 1) return width * int(sizeof(int));
  if (plane == color_planes()) return width * (alpha_depth > 8 ? 2 : 1);
  if (plane == 0) return width * sample_bytes() * (layout == kRgbPacked ? 3 : 1);
  return chroma_width() * sample_bytes() * (layout == kYuvSemiplanar ? 2 : 1);
}

ToneMap ToneTables::map() const {
  return {light.data(),
          hlg_gains.empty() ? nullptr : hlg_gains.data(),
          roll_offs.data(),
          signal.data(),
          {luminance[0], luminance[1], luminance[2]},
          {{gamut[0], gamut[1]}, {gamut[2], gamut[3]}, {gamut[4], gamut[5]}}};
}

Plan::Plan(const RowKernels& row_kernels, const Tables& tables)
    : kernels(row_kernels),
      format(read_format(tables)),
      bits(number(tables, "bits")),
      colors(number(tables, "colors")),
      white(number(tables, "white")),
      dithers(number(tables, "dithers") != 0),
      dither(list<u16>(tables, "thresholds")),
      momentums(list<int>(tables, "momentums")) {
  require(bits >= 1 && bits <= 16 && (colors == 1 || colors == 3), "bits or colors");
  require(format.sample.depth >= 8 && format.sample.depth <= 16, "depth");
  const std::vector<i64>& terms = tables.at("yuv");
  matrix = {terms.at(0), terms.at(1), terms.at(2), terms.at(3), terms.at(4), terms.at(5)};
  require(format.layout != kGray || !(format.hdr || format.gain_rows), "gray with color gains");
  if (format.hdr) tone = read_tone_tables(tables, format.sample.depth);
  if (format.alpha_depth) {
    alpha_scales = list<u64>(tables, "alpha_scales");
    require(format.alpha_depth >= 8 && format.alpha_depth <= 16 &&
                alpha_scales.size() == std::size_t(1) << format.alpha_depth,
            "alpha table size");
  }
  light = read_light(*this, tables);
  subframe_filters = read_filters(kernels, tables, "subframes", white);
  target_filter = read_filters(kernels, tables, "target", white);
  to_screen = read_filters(kernels, tables, "to_screen", kLightMax);
  to_mirrors = read_filters(kernels, tables, "to_mirrors", kLightMax);
  check_shapes(*this);

  direct = format.code_depth() == 8 && !dithers && !mixes_to_mono() && subframes() == 1 &&
           subframe_filters[0].vertical.copies && subframe_filters[0].horizontal.copies;
  for (int half = 0; direct && half < 2; ++half) {
    const auto level_byte = [&](int code) {
      return quantize(light[0].deep[code] + kLightMiddle, dither[0], 0, bits) >> 8 * half;
    };
    level_low_high[half] = make_byte_table(kernels, entries_by_code<u8>(level_byte));
  }
}

}  // namespace dmd
