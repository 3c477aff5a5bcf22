#include "variants.h"

#include <stdexcept>

#if defined(DMD_X86_64) && defined(_MSC_VER)
#include <intrin.h>
#elif defined(DMD_X86_64)
#include <cpuid.h>
#endif

namespace dmd {
namespace {

#ifdef DMD_X86_64
struct Cpuid {
  u32 eax, ebx, ecx, edx;
};

#ifdef _MSC_VER
Cpuid cpuid(int leaf) {
  int words[4];
  __cpuidex(words, leaf, 0);
  return {u32(words[0]), u32(words[1]), u32(words[2]), u32(words[3])};
}
u32 saved_registers() { return u32(_xgetbv(0)); }
#else
Cpuid cpuid(int leaf) {
  Cpuid result;
  __cpuid_count(leaf, 0, result.eax, result.ebx, result.ecx, result.edx);
  return result;
}
u32 saved_registers() {
  u32 low, high;
  __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
}
#endif

bool has_all(u32 word, u32 flags) { return (word & flags) == flags; }

// The processor must have the instructions, and the system must save their registers.
bool supports(u32 leaf7_flags, u32 register_flags) {
  constexpr u32 kOsxsaveAndAvx = 3u << 27;
  return cpuid(0).eax >= 7 && has_all(cpuid(1).ecx, kOsxsaveAndAvx) &&
         has_all(saved_registers(), register_flags) && has_all(cpuid(7).ebx, leaf7_flags);
}
#endif

std::vector<RowKernels> detect() {
  std::vector<RowKernels> variants = {portable_rows()};
  [[maybe_unused]] const auto add = [&](void (*override_rows)(RowKernels&)) {
    RowKernels rows = variants.back();
    override_rows(rows);
    variants.push_back(rows);
  };
#if defined(DMD_X86_64)
  constexpr u32 kAvx2 = 1u << 5, kAvx512FDqBwVl = 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31;
  constexpr u32 kYmmState = 0x06, kZmmState = 0xE6;
  if (supports(kAvx2, kYmmState)) add(use_avx2);
  if (supports(kAvx2 | kAvx512FDqBwVl, kZmmState)) {
    constexpr u32 kVbmiAndGfni = 1u << 1 | 1u << 8;
    add(use_avx512);
    if (has_all(cpuid(7).ecx, kVbmiAndGfni)) add(use_avx512vbmi);
  }
#elif defined(DMD_AARCH64)
  add(use_neon);
#endif
  return variants;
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

}  // namespace dmd
