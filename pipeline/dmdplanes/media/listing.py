"""From names as typed to files: folders and patterns are spelled out, in natural order."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from dmdplanes.errors import Error, file_errors

PLAYLIST_SUFFIXES = (".csv", ".tsv", ".m3u", ".m3u8")
# What lies beside media in a folder without being content. A playlist would count files twice.
_PASSED_OVER_SUFFIXES = {
    *PLAYLIST_SUFFIXES,
    *(".srt", ".vtt", ".ass", ".ssa", ".sub", ".idx", ".sup", ".smi", ".sbv", ".ttml", ".lrc"),
    *(".nfo", ".xmp", ".xml", ".json", ".yaml", ".yml", ".toml", ".ini", ".db", ".aae", ".thm"),
    *(".txt", ".md", ".pdf", ".html", ".htm", ".log", ".cue", ".edl", ".lrv", ".url", ".lnk"),
    *(".md5", ".sha1", ".sha256", ".sfv", ".partial", ".part", ".bak", ".tmp", ".py", ".sh"),
}
_PASSED_OVER_NAMES = ("__macosx", "@eadir", "$recycle.bin", "readme", "license", "__pycache__")


def expand(path: Path, recursive: bool) -> list[Path]:
    """A name that exists is never taken for a pattern."""
    if os.path.isdir(path):
        files = _folder_files(path, recursive, seen=set())
        if not files:
            raise Error(f"{path}: the folder holds no video or images; check the name")
        return files
    if os.path.lexists(path):
        return [path]
    return _natural_order(_matches(path)) or [path]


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
        entries = [
            entry for entry in _natural_order(folder.iterdir()) if not _is_passed_over(entry)
        ]
    files = []
    for entry in entries:
        if not os.path.isdir(entry):
            # A broken link is kept, to be reported. A pipe or a device would never end.
            files += [entry] if os.path.isfile(entry) or not os.path.exists(entry) else []
        elif recursive:
            files += _folder_files(entry, recursive, seen)
    return files


def _is_passed_over(path: Path) -> bool:
    name = path.name.lower()
    if name.startswith((".", "~$")) or name in _PASSED_OVER_NAMES:
        return True
    if name in ("duty.npy", "duty.png"):  # A report that was written into the library.
        return os.path.isfile(path.with_name("report.html"))
    return path.suffix.lower() in _PASSED_OVER_SUFFIXES and not os.path.isdir(path)


def _natural_order(paths: Iterable[Path]) -> list[Path]:
    from natsort import natsorted, ns

    return natsorted(sorted(paths), key=str, alg=ns.IGNORECASE)
