"""The CPU variants as test parameters. One that this processor cannot run is skipped by name."""

import re

import pytest

from dmdplanes import _native
from support import ROOT

VARIANTS = ("portable", "avx2", "avx512", "avx512vbmi", "neon")


def _parameter(variant):
    reason = f"this processor cannot run {variant}; `make test-builds` emulates it"
    unusable = pytest.mark.skipif(variant not in _native.variants(), reason=reason)
    return pytest.param(variant, marks=unusable)


each_variant = pytest.mark.parametrize("variant", [_parameter(variant) for variant in VARIANTS])

_LEFT_PORTABLE = {"split_rgb16"}
# NEON has no gather, and the portable build of the plain loops already uses it.
_LEFT_PORTABLE_BY_NEON = {
    *("look_up_deep", "blend_wide_chroma", "blend_wide_chroma_pairs", "wide_yuv_to_rgb"),
    *("tone_map", "over_black", "apply_gains", "reverse_bytes"),
    *("blend", "mix_colors", "warp", "diffuse_errors", "widen", "look_up_deep_levels", "predict"),
}
_VBMI_KERNELS = {
    *("split_rgb8", "merge_rgb8", "look_up_bytes", "look_up_words"),
    *("slice", "slice_codes", "unslice", "tally_codes"),
}


def expected_origins(variant):
    """For each row kernel, the variant whose code must serve it when `variant` is chosen."""
    declared = re.findall(r"\(\*(\w+)\)\(", (ROOT / "kernels/cpu/rows.h").read_text())

    def origin(kernel):
        if kernel in _LEFT_PORTABLE or (variant == "neon" and kernel in _LEFT_PORTABLE_BY_NEON):
            return "portable"
        if kernel in ("warp", "look_up_deep_levels") and variant.startswith("avx"):
            return "avx2"
        return "avx512" if variant == "avx512vbmi" and kernel not in _VBMI_KERNELS else variant

    # `arrange` functions prepare tables for the lookups, and are checked through those.
    return {kernel: origin(kernel) for kernel in declared if not kernel.startswith("arrange")}
