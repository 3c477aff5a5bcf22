"""What `convert` and `estimate_duty` take: paths, or pictures that are already in memory."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from dmdplanes.errors import UsageError
from dmdplanes.render.arrays import host_array

Inputs = str | os.PathLike[str] | Iterable[Any]
"""A path, several paths, an array, or an iterable of images."""

_NOTHING = object()


@dataclass(frozen=True, eq=False)
class InMemory:
    name: Path
    """What messages and reports call it."""
    pictures: Any
    """An array, or an iterator of images."""


def sort_inputs(inputs: Inputs) -> list[Path] | InMemory:
    """Takes at most one item from an iterable of images."""
    if isinstance(inputs, str | os.PathLike):
        return _paths([inputs])
    if hasattr(inputs, "getbands"):  # One Pillow image.
        if getattr(inputs, "n_frames", 1) > 1:
            raise UsageError("the image has several frames; give its file's path in its place")
        return InMemory(Path("<image>"), host_array(inputs, "<image>"))
    holds_numbers = getattr(getattr(inputs, "dtype", None), "kind", "") not in ("O", "U", "T")
    if len(getattr(inputs, "shape", ())) > 1 and holds_numbers:
        return InMemory(Path("<array>"), inputs)
    if hasattr(inputs, "header") and hasattr(inputs, "complete"):
        raise UsageError("expected media or paths, not an open dump; give its path")
    if isinstance(inputs, bytes) or hasattr(inputs, "read") or not _is_iterable(inputs):
        raise UsageError(
            f"expected paths, an array or an iterable of images, not {type(inputs).__name__}"
        )
    items = iter(inputs)
    if (first := next(items, _NOTHING)) is _NOTHING:
        raise UsageError("there is no input; give a file, a folder or at least one image")
    if isinstance(first, str | os.PathLike):
        return _paths([first, *items])
    return InMemory(Path("<images>"), chain([first], items))


def _is_iterable(thing: Any) -> bool:
    return getattr(thing, "ndim", 1) > 0 and (
        isinstance(thing, Iterable) or hasattr(thing, "__getitem__")
    )


def _paths(names: list[Any]) -> list[Path]:
    try:
        paths = [Path(name) for name in names]
    except TypeError as error:
        raise UsageError("expected either paths or images, not some of each") from error
    if "" in names or any("\0" in str(path) for path in paths):
        raise UsageError("an input's name is missing or not valid; name a file or a folder")
    return paths
