#include "solve_shift.h"

namespace dmd {

SolvedRows::SolvedRows(const Plan& plan, const Picture& picture)
    : plan_(plan),
      schedule_(plan.solver_schedule),
      channels_(plan.channels()),
      canvas_(plan, picture, schedule_.canvas_rows),
      fast_(resamplers_for(plan.subframe_filters, plan.channels())),
      shown_(resamplers_for(plan.to_screen, plan.channels())),
      gradients_(resamplers_for(plan.to_mirrors, plan.channels())),
      mirrors_({1, lookahead_channel(plan.has_momentum() ? 4 : 2, 0), plan.rows(), plan.columns()},
               schedule_.mirror_rows, [this](int y, i16* const* out) { start_row(y, out); }) {
  const Filter& to_target = plan.target_filter[0];
  const ImageShape screen = {1, plan.channels(), to_target.vertical.outputs(),
                             to_target.horizontal.outputs()};
  if (!to_target.changes_nothing())
    own_target_.emplace(screen, schedule_.target_rows,
                        filtered_rows(to_target, canvas_.rows(), plan.channels()));
  const auto make_errors = [this](int y, i16* const* out) { error_row(y, out); };
  for (std::size_t step = 0; step < plan.solver_steps.size(); ++step)
    steps_.push_back({LightRows(screen, schedule_.error_rows, make_errors), 0});
}

const i16* SolvedRows::row(int subframe, int y, int channel) {
  if (y >= steps_.back().next_row) {
    begin_at(y);
    advance(int(steps_.size()) - 1, y + 1);
  }
  return mirrors_(y, lookahead_channel(subframe, channel));
}

void SolvedRows::start_row(int y, i16* const* out) {
  Resampler::aim_all(fast_, y, canvas_.rows());
  for (int subframe = 0; subframe < 2; ++subframe)
    fast_[subframe].write(out + lookahead_channel(subframe, 0));
  for (int channel = 0; plan_.has_momentum() && channel < 2 * channels_; ++channel)
    std::copy_n(out[channel], plan_.columns(), out[2 * channels_ + channel]);
}

// Of the mirrors as they now are.
void SolvedRows::error_row(int y, i16* const* out) {
  LightRows& target = own_target_ ? *own_target_ : canvas_.rows();
  ErrorRows rows;
  for (int channel = 0; channel < channels_; ++channel)
    rows.target[channel] = target(y, channel), rows.out[channel] = out[channel];
  for (int subframe = 0; subframe < 2; ++subframe) {
    shown_[subframe].aim(y, mirrors_, lookahead_channel(subframe, 0));
    shown_[subframe].filter_down(rows.subframes[subframe]);
  }
  plan_.kernels.screen_errors(rows, channels_, plan_.to_screen[0].column_count());
}

// Has each step pass over the rows that the result from row `y` on does not depend on.
void SolvedRows::begin_at(int y) {
  for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
    step->next_row = std::max(step->next_row, y);
    y = schedule_.rows[y].mirrors.first;
  }
}

void SolvedRows::advance(int step, int end_row) {
  if (step > 0) advance(step - 1, schedule_.rows[end_row - 1].mirrors.end);
  for (int& y = steps_[step].next_row; y < end_row; ++y) descend(step, y);
}

void SolvedRows::descend(int step, int y) {
  LightRows& errors = steps_[step].errors;
  errors.make(schedule_.rows[y].errors);
  Resampler::aim_all(gradients_, y, errors);
  DescentRows rows;
  rows.step = plan_.solver_steps[step], rows.white = plan_.white;
  // The result is the last step's light, which is its lookahead too if it has no momentum.
  const bool has_momentum = plan_.has_momentum() && step + 1 < int(steps_.size());
  if (!has_momentum) rows.step.momentum = 0;
  for (int subframe = 0; subframe < 2; ++subframe) {
    const Filter& filter = plan_.to_mirrors[subframe];
    if (!filter.inputs_of(y).size()) continue;  // Bars stay as they are.
    i16* own = mirrors_(y, lookahead_channel(subframe, 0)) + filter.first_column();
    for (int channel = 0; channel < channels_; ++channel, own += mirrors_.stride()) {
      rows.lookahead[channel] = own;
      rows.light[channel] = has_momentum ? own + 2 * channels_ * mirrors_.stride() : nullptr;
    }
    gradients_[subframe].filter_down(rows.gradient);
    plan_.kernels.descend(rows, channels_, filter.column_count());
  }
}

}  // namespace dmd
