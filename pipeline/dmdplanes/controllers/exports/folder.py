"""A folder of exported files. A hidden manifest lists them, so that no other file is ever lost."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xxhash import xxh3_128_hexdigest

from dmdplanes.errors import Error, file_errors, notice
from dmdplanes.system.messages import names_text
from dmdplanes.system.output import check_folder, link_target, open_output

MANIFEST = ".dmdplanes-export.json"
# Only ever used to warn: a program that lists the folder might take these for part of the export.
_LOOK_ALIKE = re.compile(
    r"frame\d+_(sub|slot)\w+\.(png|bmp)|image_\d+\w*\.(png|bin)|lut\.(bin|csv)"
)


@contextmanager
def export_folder(folder: Path, force: bool) -> Iterator[Path]:
    """Gives a place to write. Its files move into `folder` only once they are all there.

    With `force`, an earlier export's files go, unless they were changed since. Any other file
    whose name is needed moves to a folder of its own.
    """
    check_folder(folder)
    with file_errors(folder, "write"):
        if not force:
            _refuse_earlier_export(folder)
        target = link_target(folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        near = target if target.is_dir() else target.parent
        staging = Path(tempfile.mkdtemp(".partial", ".export-", near))
        try:
            yield staging
            target.mkdir(exist_ok=True)
            with open_output(folder / MANIFEST, force=True) as manifest:  # Which bars other runs.
                checksums = {
                    name: _checksum(staging / name) for name in sorted(os.listdir(staging))
                }
                _make_way(folder, checksums, force)
                for name in checksums:
                    (staging / name).replace(folder / name)
                manifest.write(json.dumps(checksums, indent=0).encode())
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        others = sorted(set(filter(_LOOK_ALIKE.fullmatch, os.listdir(folder))) - checksums.keys())
        if others:
            notice(f"{folder}: not part of this export, and left alone: {names_text(others)}")


def _refuse_earlier_export(folder: Path) -> None:
    if any(os.path.lexists(folder / name) for name in _read_manifest(folder)):
        raise Error(f"{folder}: it already holds an export; use --force to replace it")


def _make_way(folder: Path, checksums: dict[str, str | None], force: bool) -> None:
    if not force:
        _refuse_earlier_export(folder)
    earlier = {
        name for name, own in _read_manifest(folder).items() if _checksum(folder / name) == own
    }
    taken = [name for name in checksums if name not in earlier and os.path.lexists(folder / name)]
    if taken and not force:
        raise Error(
            f"{folder}: other files have this export's names ({names_text(taken)}); choose another "
            "folder, or use --force to move them into a subfolder"
        )
    if differing := [name for name in taken if _checksum(folder / name) != checksums[name]]:
        aside = Path(tempfile.mkdtemp(prefix="set-aside-", dir=folder))
        shutil.copymode(folder, aside)
        for name in differing:
            (folder / name).rename(aside / name)
        notice(f"moved to {folder / aside.name}, to free their names: {names_text(differing)}")
    for name in earlier:
        (folder / name).unlink()


def _read_manifest(folder: Path) -> dict[str, str]:
    """Checksums by file name. A manifest that cannot be read vouches for nothing."""
    try:
        listed = json.loads((folder / MANIFEST).read_bytes()).items()
    except (OSError, ValueError, AttributeError):
        return {}
    return {name: own for name, own in listed if Path(name).name == name and isinstance(own, str)}


def _checksum(path: Path) -> str | None:
    """None for anything but a regular file."""
    is_plain_file = os.path.isfile(path) and not os.path.islink(path)
    return xxh3_128_hexdigest(path.read_bytes()) if is_plain_file else None
