#include "variants.h"

#include <stdexcept>

#if defined(DMD_X86_64) && defined(_MSC_VER)
#include <intrin.h>
#endif

namespace dmd {
namespace {

#ifdef DMD_X86_64
// True where the processor has the instructions and the system saves their registers.
struct X86Features {
  bool avx2, avx512, vbmi_and_gfni;
};

#ifdef _MSC_VER
X86Features x86_features() {
  const auto has_all = [](u64 word, u32 flags) { return (word & flags) == flags; };
  constexpr u32 kOsxsaveAndAvx = 3u << 27, kAvx2 = 1u << 5, kVbmiAndGfni = 1u << 1 | 1u << 8;
  constexpr u32 kAvx512FDqBwVl = 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31;
  constexpr u32 kYmmState = 0x06, kZmmState = 0xE6;
  int leaf0[4], leaf1[4], leaf7[4];  // EAX, EBX, ECX, EDX
  __cpuid(leaf0, 0);
  __cpuid(leaf1, 1);
  if (leaf0[0] < 7 || !has_all(leaf1[2], kOsxsaveAndAvx)) return {};
  __cpuidex(leaf7, 7, 0);
  return {has_all(leaf7[1], kAvx2) && has_all(_xgetbv(0), kYmmState),
          has_all(leaf7[1], kAvx512FDqBwVl) && has_all(_xgetbv(0), kZmmState),
          has_all(leaf7[2], kVbmiAndGfni)};
}
#else
X86Features x86_features() {
  return {__builtin_cpu_supports("avx2") != 0,
          __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
              __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"),
          __builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("gfni")};
}
#endif
#endif

// Each variant starts as a copy of the one before it.
std::vector<RowKernels> detect() {
  std::vector<RowKernels> variants = {portable_rows()};
  [[maybe_unused]] const auto add = [&](void (*override_rows)(RowKernels&)) {
    RowKernels rows = variants.back();
    override_rows(rows);
    variants.push_back(rows);
  };
#if defined(DMD_X86_64)
  const X86Features has = x86_features();
  if (has.avx2) add(use_avx2);
  if (has.avx2 && has.avx512) add(use_avx512);
  if (has.avx2 && has.avx512 && has.vbmi_and_gfni) add(use_avx512vbmi);
#elif defined(DMD_AARCH64)
  add(use_neon);
#endif
  return variants;
}

template <class Function>
const char* first_variant_with(const RowKernels& rows, Function RowKernels::* kernel) {
  for (const RowKernels& variant : usable_variants())
    if (variant.*kernel == rows.*kernel) return variant.name;
  return rows.name;
}

}  // namespace

const std::vector<RowKernels>& usable_variants() {
  static const std::vector<RowKernels> variants = detect();
  return variants;
}

const RowKernels& variant_named(const std::string& name) {
  for (const RowKernels& rows : usable_variants())
    if (name == rows.name) return rows;
  throw std::invalid_argument("this processor cannot run " + name);
}

std::map<std::string, std::string> kernel_origins(const RowKernels& rows) {
#define DMD_ORIGIN(KERNEL)                                 \
  {                                                        \
    #KERNEL, first_variant_with(rows, &RowKernels::KERNEL) \
  }
  return {DMD_ORIGIN(split_rgb8),
          DMD_ORIGIN(merge_rgb8),
          DMD_ORIGIN(split_rgb16),
          DMD_ORIGIN(blend_chroma8),
          DMD_ORIGIN(blend_chroma16),
          DMD_ORIGIN(blend_chroma_pairs8),
          DMD_ORIGIN(blend_chroma_pairs16),
          DMD_ORIGIN(yuv_to_rgb8),
          DMD_ORIGIN(yuv_to_rgb16),
          DMD_ORIGIN(blend_wide_chroma),
          DMD_ORIGIN(blend_wide_chroma_pairs),
          DMD_ORIGIN(wide_yuv_to_rgb),
          DMD_ORIGIN(widen),
          DMD_ORIGIN(tone_map),
          DMD_ORIGIN(over_black),
          DMD_ORIGIN(apply_gains),
          DMD_ORIGIN(apply_mild_gains),
          DMD_ORIGIN(reverse_bytes),
          DMD_ORIGIN(look_up_bytes),
          DMD_ORIGIN(look_up_words),
          DMD_ORIGIN(look_up_deep),
          DMD_ORIGIN(look_up_deep_levels),
          DMD_ORIGIN(luminance),
          DMD_ORIGIN(resample_vertical),
          DMD_ORIGIN(resample_two_vertical),
          DMD_ORIGIN(resample_horizontal),
          DMD_ORIGIN(blend),
          DMD_ORIGIN(mix_colors),
          DMD_ORIGIN(warp),
          DMD_ORIGIN(diffuse_errors),
          DMD_ORIGIN(screen_errors),
          DMD_ORIGIN(descend),
          DMD_ORIGIN(quantize),
          DMD_ORIGIN(predict),
          DMD_ORIGIN(slice),
          DMD_ORIGIN(slice_codes),
          DMD_ORIGIN(unslice),
          DMD_ORIGIN(sum_bytes),
          DMD_ORIGIN(add_bytes),
          DMD_ORIGIN(accumulate),
          DMD_ORIGIN(mark_extremes),
          DMD_ORIGIN(tally_codes)};
#undef DMD_ORIGIN
}

}  // namespace dmd
