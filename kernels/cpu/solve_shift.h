// `--shift good` and `best`: the pair of subframes whose overlap comes closest to the picture.
#pragma once

#include "source.h"

namespace dmd {

// Each step of the solver needs only a few rows of the step before. So all steps go down the frame
// together, each a little behind the last, and their rows never leave the cache.
class SolvedRows {
 public:
  SolvedRows(const Plan& plan, const Picture& picture);
  SolvedRows(const SolvedRows&) = delete;

  const i16* row(int subframe, int y, int channel) {
    return chain_.back()(y, light_channel(subframe, channel));
  }

 private:
  // The rows of a step hold each subframe's lookahead. Under momentum, its light follows.
  int lookahead_channel(int subframe, int channel) const {
    return subframe * plan_.channels() + channel;
  }
  int light_channel(int subframe, int channel) const {
    return lookahead_channel(subframe + 2 * has_momentum_, channel);
  }
  LightRows::MakeRow start_rows();
  LightRows::MakeRow error_rows(LightRows& before, LightRows& target);
  LightRows::MakeRow step_rows(LightRows& before, LightRows& errors, SolverStep step);

  const Plan& plan_;
  const bool has_momentum_;
  CanvasRows canvas_;
  std::vector<Resampler> fast_, shown_, gradients_;  // For each subframe.
  LightChain chain_;
};

}  // namespace dmd
