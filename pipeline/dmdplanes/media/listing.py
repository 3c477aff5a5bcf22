"""From names as typed to files: folders and patterns are spelled out, in natural order."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from dmdplanes.errors import Error, file_errors, notice

from .names import is_named_as_media, is_named_as_other, natural_order
from .recognize import may_hold_pictures
from .source import passed_over_text


def expand(path: Path, recursive: bool) -> list[Path]:
    """A name that exists is never taken for a pattern."""
    if os.path.isdir(path):
        files = _folder_files(path, recursive, seen=set())
        if not files:
            raise Error(f"{path}: the folder holds no video or images; check the name")
        files = _without_strays(files, path)
        zips = [file.name for file in files if file.suffix.lower() == ".zip"]
        if 0 < len(zips) < len(files):
            notice(f"{path}: what {zips[0]} holds plays too; if it is a copy of the rest, move it")
        return files
    if os.path.lexists(path):
        return [path]
    return _without_strays(natural_order(_matches(path)), path) or [path]


def _without_strays(files: list[Path], origin: Path) -> list[Path]:
    """Looks into the files whose names say nothing, and leaves out those that hold no picture.

    If those are all there is, they stay: as headerless frames, or to be refused with a cause.
    """
    strays = {file for file in files if not is_named_as_media(file) and not may_hold_pictures(file)}
    if not strays or len(strays) == len(files):
        return files
    notice(f"{origin}: {passed_over_text([file.name for file in files if file in strays])}")
    return [file for file in files if file not in strays]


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
    return is_named_as_other(path, os.path.isdir(path))
