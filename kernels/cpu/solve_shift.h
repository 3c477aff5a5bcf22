// `--shift good` and `best`: the pair of subframes whose overlap comes closest to the picture.
#pragma once

#include "source.h"

namespace dmd {

// Each step of the solver needs only a few rows of the step before. So all steps go down the frame
// together, each a little behind the last, and change the same rows in place while those are in
// the cache.
class SolvedRows {
 public:
  SolvedRows(const Plan& plan, const Picture& picture);
  SolvedRows(const SolvedRows&) = delete;

  // Rows must be asked for from the top down, but may be passed over.
  const i16* row(int subframe, int y, int channel);

 private:
  struct Step {
    LightRows errors;
    int next_row;
  };

  // A row of mirrors holds each subframe's lookahead. Under momentum, their light follows.
  int lookahead_channel(int subframe, int channel) const { return subframe * channels_ + channel; }
  void start_row(int y, i16* const* out);
  void error_row(int y, i16* const* out);
  void begin_at(int y);
  void advance(int step, int end_row);
  void descend(int step, int y);

  const Plan& plan_;
  const SolverSchedule& schedule_;
  const int channels_;
  CanvasRows canvas_;
  std::vector<Resampler> fast_, shown_, gradients_;  // For each subframe.
  std::optional<LightRows> own_target_;              // Unless it is the canvas as it is.
  LightRows mirrors_;
  std::vector<Step> steps_;
};

}  // namespace dmd
