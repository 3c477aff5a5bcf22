#include "solve_shift.h"

namespace dmd {
namespace {

bool has_momentum(const Plan& plan) {
  return std::any_of(plan.solver_steps.begin(), plan.solver_steps.end(),
                     [](const SolverStep& step) { return step.momentum != 0; });
}

}  // namespace

SolvedRows::SolvedRows(const Plan& plan, const Picture& picture)
    : plan_(plan),
      has_momentum_(has_momentum(plan)),
      canvas_(plan, picture, plan.solver_windows.canvas),
      fast_(resamplers_for(plan.subframe_filters, plan.channels())),
      shown_(resamplers_for(plan.to_screen, plan.channels())),
      gradients_(resamplers_for(plan.to_mirrors, plan.channels())) {
  const SolverWindows& windows = plan.solver_windows;
  const Filter& to_target = plan.target_filter[0];
  const ImageShape screen = {1, plan.channels(), to_target.vertical.outputs(),
                             to_target.horizontal.outputs()};
  const ImageShape mirrors = {1, light_channel(2, 0), plan.rows(), plan.columns()};
  // Each step trails the one before by fewer rows of the screen than its errors span.
  LightRows& target =
      chain_.emplace_back(screen, int(plan.solver_steps.size()) * windows.errors,
                          filtered_rows(to_target, canvas_.rows(), plan.channels()));
  chain_.emplace_back(mirrors, windows.mirrors, start_rows());
  for (const SolverStep& step : plan.solver_steps) {
    LightRows& before = chain_.back();
    LightRows& errors = chain_.emplace_back(screen, windows.errors, error_rows(before, target));
    const bool is_last = &step == &plan.solver_steps.back();
    chain_.emplace_back(mirrors, is_last ? 1 : windows.mirrors, step_rows(before, errors, step));
  }
}

LightRows::MakeRow SolvedRows::start_rows() {
  return [this](int y, i16* const* out) {
    for (int subframe = 0; subframe < 2; ++subframe) {
      fast_[subframe].run(y, std::ref(canvas_.rows()));
      for (int channel = 0; channel < plan_.channels(); ++channel) {
        const i16* light = fast_[subframe].row(channel);
        std::copy_n(light, plan_.columns(), out[lookahead_channel(subframe, channel)]);
        if (has_momentum_)
          std::copy_n(light, plan_.columns(), out[light_channel(subframe, channel)]);
      }
    }
  };
}

// All steps share their resamplers' scratch rows, which keeps those in the nearest cache. So a
// row's inputs are all made before any resampler runs.
LightRows::MakeRow SolvedRows::error_rows(LightRows& before, LightRows& target) {
  return [this, &before, &target](int y, i16* const* out) {
    before.make(inputs_of(plan_.to_screen, y));
    for (int subframe = 0; subframe < 2; ++subframe)
      shown_[subframe].run(y, [&](int row, int channel) {
        return before(row, lookahead_channel(subframe, channel));
      });
    const int count = whole_blocks(plan_.to_screen[0].horizontal.outputs());
    for (int channel = 0; channel < plan_.channels(); ++channel)
      plan_.kernels.screen_error(target(y, channel), shown_[0].row(channel), shown_[1].row(channel),
                                 count, out[channel]);
  };
}

LightRows::MakeRow SolvedRows::step_rows(LightRows& before, LightRows& errors, SolverStep step) {
  return [this, &before, &errors, step](int y, i16* const* out) {
    errors.make(inputs_of(plan_.to_mirrors, y));
    before.make({y, y + 1});
    for (int subframe = 0; subframe < 2; ++subframe) {
      gradients_[subframe].run(y, std::ref(errors));
      for (int channel = 0; channel < plan_.channels(); ++channel) {
        const int light = light_channel(subframe, channel);
        const int lookahead = lookahead_channel(subframe, channel);
        plan_.kernels.descend(
            {gradients_[subframe].row(channel), before(y, light), before(y, lookahead)}, step,
            plan_.white, whole_blocks(plan_.columns()), out[light], out[lookahead]);
      }
    }
  };
}

}  // namespace dmd
