// Checks or times each row kernel by itself.
//
// `check_rows` compares every kernel that a variant overrides with the portable one. It prints
// "VARIANT KERNEL ok", or the seed that fails, and exits with 1 if any does.
// `check_rows --time` prints a table of each kernel's best time for a row of 1920 pixels.
#include <cstdio>

#include "row_checks.h"
#include "variants.h"

using namespace dmd;

namespace {

constexpr unsigned kSeeds = 200;

Trial trial_of(const std::string& kernel, const RowKernels& variant, unsigned seed, bool timed) {
  Trial trial(seed, timed);
  checks::kByKernel.at(kernel)(variant, trial);
  return trial;
}

bool matches_portable(const std::string& kernel, const RowKernels& variant) {
  // Named first, so that a crash shows which kernel it was in.
  std::printf("%s %s ", variant.name, kernel.c_str());
  std::fflush(stdout);
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    const Trial expected = trial_of(kernel, variant_named("portable"), seed, false);
    if (trial_of(kernel, variant, seed, false).same_arrays(expected)) continue;
    std::printf("differs from portable with seed %u\n", seed);
    return false;
  }
  std::puts("ok");
  return true;
}

bool check_all() {
  bool passed = true;
  for (const RowKernels& variant : usable_variants())
    for (const auto& [kernel, origin] : kernel_origins(variant))
      if (origin == variant.name && origin != "portable")
        passed &= matches_portable(kernel, variant);
  return passed;
}

// A dash stands for a kernel that a variant takes from the one before it.
void time_all() {
  std::printf("%-24s", "ns for 1920 pixels");
  for (const RowKernels& variant : usable_variants()) std::printf("%12s", variant.name);
  for (const auto& check : checks::kByKernel) {
    const std::string& kernel = check.first;
    std::printf("\n%-24s", kernel.c_str());
    for (const RowKernels& variant : usable_variants()) {
      if (kernel_origins(variant).at(kernel) == variant.name)
        std::printf("%12.0f", trial_of(kernel, variant, 0, true).best_ns());
      else
        std::printf("%12s", "-");
    }
  }
  std::puts("");
}

}  // namespace

int main(int argument_count, char** arguments) {
  if (argument_count == 1) return check_all() ? 0 : 1;
  if (argument_count > 2 || std::string(arguments[1]) != "--time") {
    std::fputs("usage: check_rows [--time]\n", stderr);
    return 2;
  }
  time_all();
}
