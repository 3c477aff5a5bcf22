"""From names as typed to files: folders and patterns are spelled out, in natural order."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from dmdplanes.errors import Error, file_errors, notice, raise_if_out_of_resources

from .names import (
    PLAYLIST_SUFFIXES,
    is_named_as_media,
    is_named_as_other,
    natural_order,
    slicer_previews,
)
from .recognize import may_hold_pictures
from .source import passed_over_text
from .split_video import HLS_SUFFIXES, hls_files, is_hls, title_parts

T = TypeVar("T")
_BUNDLE_SUFFIXES = (".zip", ".mat", ".h5", ".hdf5")
_DVD_MENU = re.compile(r"(?i)(VIDEO_TS|VTS_\d\d_0)\.VOB")


def expand(path: Path, recursive: bool) -> list[Path]:
    """A name that exists is never taken for a pattern."""
    if os.path.isdir(path):
        files = _content(_folder_files(path, recursive, seen=set()), path)
        if not files:
            raise Error(f"{path}: the folder holds no video or images; check the name")
        bundles = [file.name for file in files if file.suffix.lower() in _BUNDLE_SUFFIXES]
        if 0 < len(bundles) < len(files):
            notice(
                f"{path}: what {bundles[0]} holds plays too; if it is a copy of the rest, move it"
            )
        return files
    if os.path.lexists(path):
        return [path]
    return _content(natural_order(_matches(path)), path) or [path]


def is_playlist(path: Path) -> bool:
    """Whether it lists files to play. An HLS list does not: it is one video."""
    return path.suffix.lower() in PLAYLIST_SUFFIXES and os.path.isfile(path) and not is_hls(path)


def without_later_parts(items: Iterable[T], path_of: Callable[[T], Path]) -> list[T]:
    """Leaves out the VOB files that are read anyway, with the one just before them."""
    kept: list[T] = []
    following: list[Path] = []
    for item in items:
        if following[:1] == [path_of(item)]:
            del following[0]
        else:
            kept.append(item)
            following = title_parts(path_of(item))[1:]
    return kept


def _content(files: list[Path], origin: Path) -> list[Path]:
    """Those of a folder's or pattern's files that are shown, each just once."""
    files = _with_pictures(without_later_parts(_without_segments(files), Path), origin)
    if not files:
        return []
    top = os.path.commonpath([file.parent for file in files])
    previews = [top / path for path in slicer_previews([file.relative_to(top) for file in files])]
    menus = [file for file in files if _DVD_MENU.fullmatch(file.name)]
    for unshown, reason in ((previews, "as a slicer's previews"), (menus, "as a DVD's menus")):
        if 0 < len(unshown) < len(files):
            notice(f"{origin}: {passed_over_text([file.name for file in unshown], reason)}")
            left_out = set(unshown)
            files = [file for file in files if file not in left_out]
    return files


def _without_segments(files: list[Path]) -> list[Path]:
    """An HLS list stands for all that it names. Of lists that share files, the fullest counts."""
    named: dict[Path, set[str]] = {}
    for file in files:
        if file.suffix.lower() in HLS_SUFFIXES:
            try:
                named[file] = hls_files(file)
            except Error as error:  # It is kept, to be reported in its turn.
                raise_if_out_of_resources(error, file)
    if not named:
        return files
    taken: set[str] = set()
    for hls in sorted(named, key=lambda hls: -len(named[hls])):
        is_spare = not named[hls] or named[hls] & taken
        taken |= {os.path.realpath(hls)} if is_spare else named[hls]
    return [file for file in files if os.path.realpath(file) not in taken]


def _with_pictures(files: list[Path], origin: Path) -> list[Path]:
    """Looks into the files whose names say nothing, and leaves out those that hold no picture.

    If those are all there is, they stay: as headerless frames, or to be refused with a cause.
    """
    pictureless = {
        file for file in files if not is_named_as_media(file) and not may_hold_pictures(file)
    }
    if not pictureless or len(pictureless) == len(files):
        return files
    notice(f"{origin}: {passed_over_text([file.name for file in files if file in pictureless])}")
    return [file for file in files if file not in pictureless]


def _matches(pattern: Path) -> Iterable[Path]:
    """Takes img_%04d.png as well as img_*.png."""
    if numbered := re.fullmatch(r"(.*)%0?\d*d(.*)", pattern.name):
        name = re.compile(rf"{re.escape(numbered[1])}\d+{re.escape(numbered[2])}")
        return (path for path in pattern.parent.glob("*") if name.fullmatch(path.name))
    if re.search(r"[*?]", str(pattern)):
        # Brackets are far more often part of a name than a set of characters.
        names = glob.glob(str(pattern).replace("[", "[[]"))
        return (path for path in map(Path, names) if path.is_file() and not _is_passed_over(path))
    return ()


def _folder_files(folder: Path, recursive: bool, seen: set[str]) -> list[Path]:
    real = os.path.realpath(folder)
    if real in seen:  # A link back to a folder already listed.
        return []
    seen.add(real)
    with file_errors(folder, "read"):
        entries = [entry for entry in natural_order(folder.iterdir()) if not _is_passed_over(entry)]
    files = []
    for entry in entries:
        if not os.path.isdir(entry):
            # A broken link is kept, to be reported. A pipe or a device would never end.
            files += [entry] if os.path.isfile(entry) or not os.path.exists(entry) else []
        elif recursive:
            files += _folder_files(entry, recursive, seen)
    return files


def _is_passed_over(path: Path) -> bool:
    if path.name.lower() in ("duty.npy", "duty.png"):  # A report that was written into the library.
        return os.path.isfile(path.with_name("report.html"))
    if path.suffix.lower() in HLS_SUFFIXES and not path.name.startswith("."):
        return not (os.path.isdir(path) or (os.path.isfile(path) and is_hls(path)))
    return is_named_as_other(path, os.path.isdir(path))
