#include "solve_shift.h"

#include "bands.h"

namespace dmd {
namespace {

using Planes = std::vector<Rows<i16>>;

// The picture through each filter, indexed by filter * channels + channel.
Planes resample_picture(const Plan& plan, const Picture& picture,
                        const std::vector<Filter>& filters, int threads) {
  const int rows = filters[0].vertical.outputs(), columns = filters[0].horizontal.outputs();
  const int channels = plan.channels(), count = int(filters.size());
  Planes planes;
  for (int plane = 0; plane < count * channels; ++plane) planes.emplace_back(rows, columns);
  run_in_bands(rows, threads, [&](Bands& bands) {
    CanvasRows canvas(plan, picture, filters);
    std::vector<Resampler> resamplers;
    for (const Filter& filter : filters) resamplers.emplace_back(filter, channels);
    bands.for_each_row([&](int y) {
      for (int index = 0; index < count; ++index) {
        resamplers[index].run(y, std::ref(canvas.rows()));
        for (int channel = 0; channel < channels; ++channel)
          std::copy_n(resamplers[index].row(channel), columns,
                      planes[index * channels + channel][y]);
      }
    });
  });
  return planes;
}

// Runs one filter per subframe over rows of input(subframe, channel), then finish(y, resamplers).
template <class Input, class Finish>
void resample_subframes(const std::vector<Filter>& filters, int channels, int threads, Input input,
                        Finish finish) {
  run_in_bands(filters[0].vertical.outputs(), threads, [&](Bands& bands) {
    Resampler resamplers[2] = {{filters[0], channels}, {filters[1], channels}};
    bands.for_each_row([&](int y) {
      for (int subframe = 0; subframe < 2; ++subframe)
        resamplers[subframe].run(
            y, [&](int row, int channel) { return input(subframe, channel)[row]; });
      finish(y, resamplers);
    });
  });
}

}  // namespace

SolvedLight solve_shift(const Plan& plan, const Picture& picture, int threads) {
  if (!plan.solves_shift()) return {};
  const int channels = plan.channels();
  const int screen_count = whole_blocks(plan.target_filter[0].horizontal.outputs());
  const Planes target = resample_picture(plan, picture, plan.target_filter, threads);
  Planes light = resample_picture(plan, picture, plan.subframe_filters, threads);
  Planes lookahead = light, error = target;

  for (const int momentum : plan.momentums) {
    resample_subframes(
        plan.to_screen, channels, threads,
        [&](int subframe, int channel) -> const Rows<i16>& {
          return lookahead[subframe * channels + channel];
        },
        [&](int y, const Resampler* shown) {
          for (int channel = 0; channel < channels; ++channel)
            plan.kernels.screen_error(target[channel][y], shown[0].row(channel),
                                      shown[1].row(channel), screen_count, error[channel][y]);
        });
    resample_subframes(
        plan.to_mirrors, channels, threads,
        [&](int, int channel) -> const Rows<i16>& { return error[channel]; },
        [&](int y, const Resampler* gradients) {
          for (int plane = 0; plane < 2 * channels; ++plane)
            plan.kernels.descend(gradients[plane / channels].row(plane % channels), momentum,
                                 plan.white, whole_blocks(plan.columns()), light[plane][y],
                                 lookahead[plane][y]);
        });
  }
  return light;
}

}  // namespace dmd
