#include "plan.h"

#include "code_tables.h"

namespace dmd {
namespace {

Axis read_axis(const PlanPart& taps) {
  return {taps.number("inputs"), taps.list<int>("starts"), taps.list<i16, int>("weights")};
}

Filter read_filter(const RowKernels& kernels, const PlanPart& filter, int ceiling) {
  return {kernels, read_axis(filter.part("vertical")), read_axis(filter.part("horizontal")),
          filter.number("fill"), ceiling};
}

std::vector<Filter> read_filters(const RowKernels& kernels, const std::vector<PlanPart>& group,
                                 int ceiling) {
  std::vector<Filter> filters;
  for (const PlanPart& filter : group) filters.push_back(read_filter(kernels, filter, ceiling));
  return filters;
}

PictureFormat read_format(const PlanPart& format) {
  return {Layout(format.number("layout")), format.number("width"),
          format.number("height"),         {format.number("depth"), format.number("sample_shift")},
          format.has("chroma_x.halved"),   format.has("chroma_y.halved"),
          format.number("chroma_x.phase"), format.number("chroma_y.phase")};
}

void read_code_stages(Plan& plan, const PlanPart& tables) {
  const PictureFormat& format = plan.format;
  for (int plane = 0; plane < format.color_planes(); ++plane)
    plan.plane_shapes.push_back(format.plane_shape(plane));
  const ImageShape shape = {1, format.layout == kGray ? 1 : 3, format.height, format.width};
  for (const PlanPart& part : tables.parts("code_stages")) {
    auto stage = make_code_stage(plan.kernels, part, shape, plan.code_depth(),
                                 int(plan.plane_shapes.size()));
    if (stage->plane_shape.rows) plan.plane_shapes.push_back(stage->plane_shape);
    plan.code_stages.push_back(std::move(stage));
  }
  require_of_plan(plan.plane_shapes.size() <= kMaxPlanes, "too many planes");
}

template <class Entry, class Make>
std::array<Entry, 256> entries_by_code(Make make) {
  std::array<Entry, 256> entries;
  for (int code = 0; code < 256; ++code) entries[code] = Entry(make(code));
  return entries;
}

std::vector<LightTable> read_light(const Plan& plan, const PlanPart& tables) {
  const int depth = plan.code_depth();
  const std::vector<u16> entries = tables.list<u16>("light");
  const std::size_t codes = std::size_t(1) << depth;
  require_of_plan(entries.size() == codes || entries.size() == 3 * codes, "light table size");
  std::vector<LightTable> light(entries.size() / codes);
  // Three tables are the terms of luminance, which is centered once they are summed.
  const int middle = light.size() == 3 ? 0 : kLightMiddle;
  for (std::size_t index = 0; index < light.size(); ++index) {
    std::vector<i16>& words = light[index].deep;
    const auto add = [&](std::size_t code) {
      words.push_back(i16(entries[index * codes + code] - middle));
    };
    if (!plan.code_stages.empty() && !plan.code_stages.back()->final_codes.empty())
      for (const u16 code : plan.code_stages.back()->final_codes) add(code);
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
  const int height = plan.canvas_shape().rows, width = plan.canvas_shape().columns;
  require_of_plan(
      !plan.fit || maps(*plan.fit, plan.format.height, plan.format.width, height, width),
      "fit size");
  for (const Filter& filter : plan.subframe_filters)
    require_of_plan(maps(filter, height, width, plan.rows(), plan.columns()),
                    "subframe filter size");
  require_of_plan(
      int(plan.dither.size()) == plan.subframes() * plan.colors * kDitherSide * kDitherSide,
      "dither size");
  require_of_plan(plan.mixes_to_mono() == (plan.colors == 1 && plan.format.layout != kGray),
                  "mono tables");
  if (!plan.solves_shift()) return;
  const int rows = plan.target_filter.at(0).vertical.outputs();
  const int columns = plan.target_filter[0].horizontal.outputs();
  require_of_plan(
      plan.subframes() == 2 && maps(plan.target_filter[0], height, width, rows, columns),
      "target filter size");
  for (int subframe = 0; subframe < 2; ++subframe)
    require_of_plan(
        maps(plan.to_screen.at(subframe), plan.rows(), plan.columns(), rows, columns) &&
            maps(plan.to_mirrors.at(subframe), rows, columns, plan.rows(), plan.columns()),
        "solver filter size");
  for (const Filter& filter : plan.to_screen)
    require_of_plan(filter.vertical.end_lit - filter.vertical.first_lit == rows &&
                        filter.horizontal.end_lit - filter.horizontal.first_lit == columns,
                    "a part of the screen has no mirror");
  for (const SolverStep& step : plan.solver_steps)
    require_of_plan(
        plan.has_momentum() ? step.whole_size == 1 && step.fraction_size == 0 : step.momentum == 0,
        "steps have either sizes or momentum");
}

std::vector<SolverSchedule::Row> solver_rows(const Plan& plan) {
  const int screen_rows = plan.to_screen[0].vertical.outputs();
  std::vector<SolverSchedule::Row> rows(plan.rows());
  for (int y = 0, readers_end = 0, mirrors_end = 0; y < plan.rows(); ++y) {
    auto& [errors, mirrors] = rows[y];
    // The rows of the screen up to here read this row of mirrors, or one above it.
    while (readers_end < screen_rows && inputs_of(plan.to_screen, readers_end).first <= y)
      ++readers_end;
    errors = inputs_of(plan.to_mirrors, y);
    if (errors.size()) errors.end = std::max(errors.end, readers_end);
    mirrors = {y, std::max(y + 1, mirrors_end)};
    for (int row = errors.first; row < errors.end; ++row)
      mirrors = mirrors.with(inputs_of(plan.to_screen, row));
    mirrors_end = mirrors.end;
  }
  // A band that begins at a row must have what any later row needs too.
  for (int y = plan.rows() - 1; y > 0; --y)
    rows[y - 1].mirrors.first = std::min(rows[y - 1].mirrors.first, rows[y].mirrors.first);
  return rows;
}

SolverSchedule schedule_solver(const Plan& plan) {
  SolverSchedule schedule = {solver_rows(plan), window_of(plan.subframe_filters), 1, 1, 1};
  const auto keep = [](int& count, RowRange rows) { count = std::max(count, rows.size()); };
  for (int y = 0; y < plan.rows(); ++y) {
    // For a band's first row, each step reaches further up, as it does further down.
    RowRange mirrors = {y, y + 1}, screen, canvas;
    for (std::size_t step = 0; step < plan.solver_steps.size(); ++step)
      mirrors = {schedule.rows[mirrors.first].mirrors.first,
                 schedule.rows[mirrors.end - 1].mirrors.end};
    for (int row = mirrors.first; row < mirrors.end; ++row) {
      screen = screen.with(schedule.rows[row].errors);
      canvas = canvas.with(inputs_of(plan.subframe_filters, row));
    }
    keep(schedule.error_rows, schedule.rows[y].errors);
    keep(schedule.mirror_rows, mirrors);
    keep(schedule.target_rows, screen);
    keep(schedule.canvas_rows, canvas);
  }
  return schedule;
}

void make_level_tables(Plan& plan) {
  const auto level_of = [&](i16 own) {
    return quantize(own + kLightMiddle, plan.dither[0], 0, plan.bits);
  };
  const std::vector<i16>& light = plan.light[0].deep;
  plan.bar_level = level_of(plan.subframe_filters[0].fill);
  if (plan.code_depth() == 8) {
    for (int half = 0; half < 2; ++half) {
      const auto level_byte = [&](int code) { return level_of(light[code]) >> 8 * half; };
      plan.level_low_high[half] = make_byte_table(plan.kernels, entries_by_code<u8>(level_byte));
    }
    return;
  }
  std::vector<int> values;
  for (std::size_t code = 0; code + 1 < light.size(); ++code) {
    const int rounded = light[code] + kLightMiddle + (plan.dither[0] >> plan.bits);
    values.push_back(rounded << kLevelFractionBits >> (16 - plan.bits));
    plan.deep_level_entries.push_back(u8(level_of(light[code])));
  }
  plan.deep_levels.plain = plan.deep_level_entries.data();
  // A shorter table is by the indices of tone mapping, which follow no smooth curve.
  if (values.size() == std::size_t(1) << plan.code_depth())
    plan.deep_levels.fit = fit_levels(values, plan.code_depth());
}

}  // namespace

PlaneShape PictureFormat::plane_shape(int plane) const {
  if (plane == 0) return {height, width * sample_bytes() * (layout == kRgbPacked ? 3 : 1)};
  const int samples = chroma_halved_x ? (width + 1) / 2 : width;
  return {chroma_halved_y ? (height + 1) / 2 : height,
          samples * sample_bytes() * (layout == kYuvSemiplanar ? 2 : 1)};
}

Plan::Plan(const RowKernels& row_kernels, const Tables& all_tables) : kernels(row_kernels) {
  const PlanPart tables(all_tables);
  format = read_format(tables.part("format"));
  bits = tables.number("bits"), colors = tables.number("colors"), white = tables.number("white");
  require_of_plan(bits >= 1 && bits <= 16 && (colors == 1 || colors == 3), "bits or colors");
  require_of_plan(format.sample.depth >= 8 && format.sample.depth <= 16, "depth");
  dithers = tables.has("dithers");
  dither = tables.list<u16>("thresholds");
  const std::vector<i64> terms = tables.list<i64>("yuv");
  matrix = {terms.at(0), terms.at(1), terms.at(2), terms.at(3), terms.at(4), terms.at(5)};
  read_code_stages(*this, tables);
  light = read_light(*this, tables);
  if (tables.has("fit")) fit.emplace(read_filter(kernels, tables.part("fit"), white));
  subframe_filters = read_filters(kernels, tables.parts("subframes"), white);
  require_of_plan(subframes() == 1 || subframes() == 2, "subframe count");
  for (const PlanPart& stage : tables.parts("canvas_stages"))
    canvas_stages.push_back(make_light_stage(kernels, stage, canvas_shape()));
  for (const PlanPart& stage : tables.parts("mirror_stages"))
    mirror_stages.push_back(make_light_stage(kernels, stage, mirrors_shape()));
  if (tables.has("solver")) {
    const PlanPart solver = tables.part("solver");
    target_filter = read_filters(kernels, {solver.part("target")}, white);
    to_screen = read_filters(kernels, solver.parts("to_screen"), kLightMax);
    to_mirrors = read_filters(kernels, solver.parts("to_mirrors"), kLightMax);
    const std::vector<int> steps = solver.list<i64, int>("steps");
    for (std::size_t at = 0; at + 3 < steps.size(); at += 4)
      solver_steps.push_back({steps[at], steps[at + 1], steps[at + 2], steps[at + 3]});
  }
  check_shapes(*this);
  if (solves_shift()) solver_schedule = schedule_solver(*this);

  // The direct path flips a row byte by byte, which deep codes would not survive.
  const bool has_table =
      code_depth() == 8 || (bits <= 8 && !subframe_filters[0].horizontal.runs_backward);
  direct = has_table && !dithers && !mixes_to_mono() && !fit && mirror_stages.empty() &&
           subframes() == 1 && subframe_filters[0].copies();
  if (direct) make_level_tables(*this);
}

int Plan::usable_threads(int threads) const {
  for (const auto& stage : mirror_stages)
    if (stage->is_serial) return 1;
  return threads;
}

int Plan::shortest_band() const {
  // A band begins by making the rows above it that its first row needs.
  int rows = 32 * int(solver_steps.size());
  for (const auto& stage : canvas_stages) rows += 2 * stage->window_rows;
  return std::max(rows, 16);
}

bool Plan::needs_much_memory() const {
  for (const auto& stage : canvas_stages)
    if (stage->window_rows > 1) return true;
  return solves_shift();
}

}  // namespace dmd
