// Runs the CPU kernels without Python, for sanitizers and for other architectures.
//
// `runner` lists the usable variants. `runner VARIANT` reads cases from standard input and writes
// each one's first color as pixels, planes, level totals, duty sums and extremes to standard
// output.
#include <cstdio>
#include <cstdlib>

#include "duty.h"
#include "erle.h"
#include "frame.h"
#include "residuals.h"
#include "variants.h"

using namespace dmd;

template <class T>
std::vector<T> read_list() {
  i64 count = 0;
  if (std::fread(&count, sizeof count, 1, stdin) != 1) std::exit(0);
  std::vector<T> items(count);
  if (count && std::fread(items.data(), sizeof(T), count, stdin) != items.size()) std::exit(1);
  return items;
}

int main(int argument_count, char** arguments) {
  if (argument_count == 1) {
    for (const RowKernels& rows : usable_variants()) std::puts(rows.name);
    return 0;
  }
  while (true) {
    Tables tables;
    for (auto name = read_list<char>(); !name.empty(); name = read_list<char>())
      tables[std::string(name.begin(), name.end())] = {read_list<u8>().at(0), read_list<u8>()};
    const auto extra = [&](const char* name) { return PlanPart(tables).list<i64>(name); };
    const Plan plan(variant_named(arguments[1]), tables);

    // Each plane has an allocation of exactly its own size, so any stray access is caught.
    std::vector<u8> memory[kMaxPlanes];
    Picture picture = {};
    for (int plane = 0; plane < int(plan.plane_shapes.size()); ++plane) {
      memory[plane] = read_list<u8>();
      picture.planes[plane] = {memory[plane].data() + extra("top_offsets")[plane],
                               extra("strides")[plane]};
    }
    const std::size_t sum_count =
        std::size_t(plan.colors) * plan.rows() * whole_blocks(plan.columns());
    std::vector<u16> tally(sum_count * plan.level_bytes());
    std::vector<TimedPicture> batch;
    for (int index = 0; index < 3; ++index) {
      picture.dither_phase = int(extra("phases")[index]);
      batch.push_back(
          {picture, u32(extra("duty_weights")[index]), index == 1 ? tally.data() : nullptr});
    }

    std::vector<u8> planes(plan.frame_bytes());
    std::vector<u64> sums(sum_count);
    const auto totals = render(plan, batch[0].picture, false, planes.data(), 2);
    std::vector<u8> extremes(batch.size() * plan.subframes() * 2 * plan.plane_bytes());
    accumulate(plan, batch, int(extra("lit_colors")[0]), sums.data(), extremes.data(), 2);
    settle(plan, tally.data(), u32(batch[1].weight), sums.data(), 2);

    // Python checks the dwell tracker and the encoder; here they run for the sanitizers.
    const std::size_t bytes = plan.plane_bytes();
    std::vector<u8> last(2 * bytes);
    std::vector<double> since_s(8 * bytes);
    std::vector<float> longest_s(16 * bytes), head_s(8 * bytes);
    for (std::size_t at = 0; at < extremes.size(); at += 2 * bytes)
      track_dwell({bytes, last.data(), since_s.data(), longest_s.data(), head_s.data()},
                  &extremes[at], double(at));

    const PlaneStack stack = {planes.data(), plan.bits, plan.rows(), plan.columns()};
    std::vector<u8> pixels(3 * std::size_t(plan.rows()) * plan.columns());
    std::vector<u8> encoded(pixels.size() + erle_slack_bytes(plan.columns()));
    PixelRows(plan.kernels, stack, {0, 8, 16}).write_all(pixels.data(), 3 * plan.columns());
    encode_erle(plan.kernels, stack, encoded.data(), pixels.size());

    const PlaneStack subframe = {planes.data(), plan.colors * plan.bits, plan.rows(),
                                 plan.columns()};
    std::vector<u8> residuals(subframe.count * bytes), restored(residuals.size());
    to_residuals(plan.kernels, subframe, plan.colors, residuals.data());
    from_residuals(plan.kernels, {residuals.data(), subframe.count, plan.rows(), plan.columns()},
                   plan.colors, restored.data());
    std::vector<u8> rendered_residuals(planes.size());
    render(plan, batch[0].picture, true, rendered_residuals.data(), 2);
    if (!std::equal(residuals.begin(), residuals.end(), rendered_residuals.begin())) {
      std::fputs("rendered residuals differ from those of the planes\n", stderr);
      return 1;
    }
    if (!std::equal(restored.begin(), restored.end(), planes.begin())) {
      std::fputs("the residuals do not restore the planes\n", stderr);
      return 1;
    }

    std::fwrite(pixels.data(), 1, pixels.size(), stdout);
    std::fwrite(planes.data(), 1, planes.size(), stdout);
    std::fwrite(totals.data(), sizeof(u64), plan.colors, stdout);
    std::fwrite(sums.data(), sizeof(u64), sums.size(), stdout);
    std::fwrite(extremes.data(), 1, extremes.size(), stdout);
  }
}
