// dmdplanes._native. Every array is checked against the plan before a kernel sees it.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "duty.h"
#include "erle.h"
#include "frame.h"
#include "replay.h"
#include "residuals.h"
#include "variants.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace dmd {
namespace {

using PlaneBytes = nb::ndarray<const u8, nb::ndim<2>, nb::device::cpu>;
template <class T, int kDimensions>
using Dense = nb::ndarray<T, nb::ndim<kDimensions>, nb::c_contig, nb::device::cpu>;
using Arrays =
    std::map<std::string, nb::ndarray<nb::ro, nb::ndim<1>, nb::c_contig, nb::device::cpu>>;
using BatchEntry = std::tuple<std::vector<PlaneBytes>, int, u64, std::optional<Dense<u16, 4>>>;

void require(bool holds, const char* message) {
  if (!holds) throw nb::value_error(message);
}

Tables to_tables(const Arrays& arrays) {
  Tables tables;
  for (const auto& [name, array] : arrays) {
    const u8* bytes = static_cast<const u8*>(array.data());
    tables[name] = {array.itemsize(), {bytes, bytes + array.nbytes()}};
  }
  return tables;
}

Picture to_picture(const Plan& plan, const std::vector<PlaneBytes>& planes, int dither_phase) {
  require(planes.size() == plan.plane_shapes.size(), "wrong number of picture planes");
  Picture picture = {{}, dither_phase};
  for (std::size_t index = 0; index < planes.size(); ++index) {
    const PlaneBytes& plane = planes[index];
    require(plane.shape(0) == std::size_t(plan.plane_shapes[index].rows) &&
                plane.shape(1) == std::size_t(plan.plane_shapes[index].row_bytes) &&
                (plane.stride(1) == 1 || plane.shape(1) == 1),
            "a picture plane does not match the plan");
    picture.planes[index] = {plane.data(), std::ptrdiff_t(plane.stride(0))};
  }
  return picture;
}

std::array<u64, 3> render_checked(const Plan& plan, const std::vector<PlaneBytes>& planes,
                                  int dither_phase, bool as_residuals, Dense<u8, 5> out,
                                  int threads) {
  const Picture picture = to_picture(plan, planes, dither_phase);
  require(out.size() == plan.frame_bytes(), "the output does not match the plan");
  nb::gil_scoped_release released;
  return render(plan, picture, as_residuals, out.data(), threads);
}

std::size_t sum_count(const Plan& plan) {
  return std::size_t(plan.colors) * plan.rows() * whole_blocks(plan.columns());
}

u16* to_tally(const Plan& plan, const Dense<u16, 4>& tally) {
  require(tally.size() == sum_count(plan) * plan.level_bytes(), "a tally does not match the plan");
  return tally.data();
}

void settle_checked(const Plan& plan, Dense<u16, 4> tally, u32 weight, Dense<u64, 3> sums,
                    int threads) {
  u16* const counts = to_tally(plan, tally);
  require(sums.size() == sum_count(plan), "the sums do not match the plan");
  nb::gil_scoped_release released;
  settle(plan, counts, weight, sums.data(), threads);
}

void accumulate_checked(const Plan& plan, const std::vector<BatchEntry>& entries, int lit_colors,
                        Dense<u64, 3> sums, Dense<u8, 5> extremes, int threads) {
  std::vector<TimedPicture> batch;
  for (const auto& [planes, dither_phase, weight, tally] : entries)
    batch.push_back(
        {to_picture(plan, planes, dither_phase), weight, tally ? to_tally(plan, *tally) : nullptr});
  require(sums.size() == sum_count(plan), "the sums do not match the plan");
  require(lit_colors & ((1 << plan.colors) - 1), "no color is lit");
  require(batch.size() <= kMaxBatch &&
              extremes.size() == batch.size() * plan.subframes() * 2 * plan.plane_bytes(),
          "the extremes do not match the batch");
  nb::gil_scoped_release released;
  accumulate(plan, batch, lit_colors, sums.data(), extremes.data(), threads);
}

void track_dwell_checked(Dense<const u8, 3> extremes, double now_s, Dense<u8, 3> last_extremes,
                         Dense<double, 2> since_s, Dense<float, 3> longest_s,
                         Dense<float, 2> head_s) {
  const std::size_t bytes = extremes.size() / 2;
  require(last_extremes.size() == 2 * bytes && since_s.size() == 8 * bytes &&
              longest_s.size() == 16 * bytes && head_s.size() == 8 * bytes,
          "the dwell state does not match the extremes");
  nb::gil_scoped_release released;
  track_dwell({bytes, last_extremes.data(), since_s.data(), longest_s.data(), head_s.data()},
              extremes.data(), now_s);
}

void add_by_table_checked(Dense<const i64, 1> table, Dense<const u16, 2> indices,
                          Dense<i64, 2> sums) {
  require(table.size() > 0 && indices.size() == sums.size(), "the sums do not match the indices");
  nb::gil_scoped_release released;
  add_by_table(table.data(), table.size(), indices.data(), sums.size(), sums.data());
}

void read_rgb_checked(const Plan& plan, const std::vector<PlaneBytes>& planes, int step,
                      Dense<u8, 3> out) {
  const Picture picture = to_picture(plan, planes, 0);
  require(plan.format.is_yuv() || !plan.code_stages.empty(), "the picture is plain RGB already");
  require(step > 0, "the step must be positive");
  const std::size_t pixels = thinned(plan.format.height, step) * thinned(plan.format.width, step);
  require(out.size() == 3 * pixels * plan.code_bytes(), "the output does not match the plan");
  nb::gil_scoped_release released;
  read_rgb(plan, picture, step, out.data());
}

PlaneStack to_stack(const Dense<const u8, 3>& planes, int columns) {
  require(columns > 0 && columns < 1 << 15 && planes.shape(2) == std::size_t(columns + 7) / 8,
          "the planes do not have that many columns");
  return {planes.data(), int(planes.shape(0)), int(planes.shape(1)), columns};
}

void unslice_checked(const std::string& variant, Dense<const u8, 3> planes, int columns,
                     Dense<u8, 2> levels) {
  const PlaneStack stack = to_stack(planes, columns);
  const std::size_t stride = whole_blocks(columns);
  require(levels.size() == stack.rows * stride, "the levels do not match the planes");
  const RowKernels& kernels = variant_named(variant);
  nb::gil_scoped_release released;
  for (int y = 0; y < stack.rows; ++y)
    unslice_row(kernels, stack, 0, y, levels.data() + y * stride);
}

void pack_pixels_checked(const std::string& variant, Dense<const u8, 3> planes, int columns,
                         std::array<int, 3> firsts, Dense<u8, 2> out) {
  const PlaneStack stack = to_stack(planes, columns);
  require(out.shape(0) == planes.shape(1) && out.shape(1) >= 3 * std::size_t(columns) &&
              *std::min_element(firsts.begin(), firsts.end()) >= 0,
          "the pixels do not match the planes");
  nb::gil_scoped_release released;
  PixelRows(variant_named(variant), stack, firsts).write_all(out.data(), out.shape(1));
}

template <auto convert>
void residuals_checked(const std::string& variant, Dense<const u8, 3> planes, int columns,
                       int colors, Dense<u8, 3> out) {
  const PlaneStack stack = to_stack(planes, columns);
  require((colors == 1 || colors == 3) && stack.count > 0 && stack.count % colors == 0 &&
              stack.count <= 16 * colors && out.size() == planes.size(),
          "the output or the colors do not match the planes");
  const RowKernels& kernels = variant_named(variant);
  nb::gil_scoped_release released;
  convert(kernels, stack, colors, out.data());
}

std::size_t encode_erle_checked(const std::string& variant, Dense<const u8, 3> planes, int columns,
                                Dense<u8, 1> out, std::size_t limit_bytes) {
  const PlaneStack stack = to_stack(planes, columns);
  require(out.size() >= limit_bytes + erle_slack_bytes(columns), "the output is too small");
  nb::gil_scoped_release released;
  return encode_erle(variant_named(variant), stack, out.data(), limit_bytes);
}

using CoverArrays = std::tuple<Dense<const std::int32_t, 1>, Dense<const float, 1>>;

void add_light_checked(Dense<const u8, 4> planes, int columns, Dense<const double, 2> weights,
                       CoverArrays across, CoverArrays down, int right_px, int down_px,
                       Dense<float, 3> screen) {
  const std::size_t colors = planes.shape(0), bits = planes.shape(1);
  require((colors == 1 || colors == 3) && bits <= 16 && planes.size() > 0 && columns > 0 &&
              planes.shape(3) == (std::size_t(columns) + 7) / 8 && screen.shape(2) == colors &&
              weights.size() == colors * bits,
          "the weights or the screen do not match the planes");
  const auto to_cover = [](const CoverArrays& arrays, std::size_t mirrors, std::size_t pixels) {
    const auto& [first, second_share] = arrays;
    require(first.size() == pixels && second_share.size() == pixels,
            "a cover does not match the screen");
    return MirrorCover{int(mirrors), int(pixels), first.data(), second_share.data()};
  };
  const MirrorCover columns_cover = to_cover(across, columns, screen.shape(1));
  const MirrorCover rows_cover = to_cover(down, planes.shape(2), screen.shape(0));
  nb::gil_scoped_release released;
  add_light({planes.data(), weights.data(), int(colors), int(bits)}, columns_cover, rows_cover,
            right_px, down_px, screen.data());
}

}  // namespace
}  // namespace dmd

NB_MODULE(_native, module) {
  using namespace dmd;
  nb::set_leak_warnings(false);  // A stage that waits on an idle pipe holds its plan until exit.
  module.attr("BLOCK") = kBlock;
  module.def("variants", [] {
    std::vector<std::string> names;
    for (const RowKernels& rows : usable_variants()) names.push_back(rows.name);
    return names;
  });
  module.def("unslice", unslice_checked, "variant"_a, "planes"_a, "columns"_a,
             "levels"_a.noconvert());
  module.def("pack_pixels", pack_pixels_checked, "variant"_a, "planes"_a, "columns"_a, "firsts"_a,
             "out"_a.noconvert());
  module.def("to_residuals", residuals_checked<to_residuals>, "variant"_a, "planes"_a, "columns"_a,
             "colors"_a, "out"_a.noconvert());
  module.def("from_residuals", residuals_checked<from_residuals>, "variant"_a, "planes"_a,
             "columns"_a, "colors"_a, "out"_a.noconvert());
  module.def("erle_slack_bytes", erle_slack_bytes);
  module.def("encode_erle", encode_erle_checked, "variant"_a, "planes"_a, "columns"_a,
             "out"_a.noconvert(), "limit_bytes"_a);
  module.def("track_dwell", track_dwell_checked, "extremes"_a, "now_s"_a,
             "last_extremes"_a.noconvert(), "since_s"_a.noconvert(), "longest_s"_a.noconvert(),
             "head_s"_a.noconvert());
  module.def("add_by_table", add_by_table_checked, "table"_a, "indices"_a, "sums"_a.noconvert());
  module.def("add_light", add_light_checked, "planes"_a, "columns"_a, "weights"_a, "across"_a,
             "down"_a, "right_px"_a, "down_px"_a, "screen"_a.noconvert());
  nb::class_<Plan>(module, "Plan")
      .def("__init__",
           [](Plan* self, const std::string& variant, const Arrays& arrays) {
             new (self) Plan(variant_named(variant), to_tables(arrays));
           })
      .def_prop_ro("kernel_origins", [](const Plan& plan) { return kernel_origins(plan.kernels); })
      .def_prop_ro("tables_are_fitted", &Plan::tables_are_fitted)
      .def("render", render_checked, "planes"_a.noconvert(), "dither_phase"_a, "as_residuals"_a,
           "out"_a.noconvert(), "threads"_a)
      .def("read_rgb", read_rgb_checked, "planes"_a.noconvert(), "step"_a, "out"_a.noconvert())
      .def("settle", settle_checked, "tally"_a.noconvert(), "weight"_a, "sums"_a.noconvert(),
           "threads"_a)
      .def("accumulate", accumulate_checked, "batch"_a.noconvert(), "lit_colors"_a,
           "sums"_a.noconvert(), "extremes"_a.noconvert(), "threads"_a);
}
