"""A folder of exported files that appears whole or not at all."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dmdplanes.errors import Error, UsageError, file_errors
from dmdplanes.system.output import check_folder

_EXPORTED = re.compile(r"frame\d+_(sub|slot)\w+\.(png|bmp)|image_\d+\.(png|bin)|lut\.(bin|csv)")


@contextmanager
def export_folder(folder: Path, force: bool) -> Iterator[Path]:
    """Gives a place to write. An earlier export's files all go, so that none is left to be taken
    for part of this one. Any other file in the folder is left alone.
    """
    if str(folder) == "-":
        raise UsageError("this format is a folder of files; name a folder with -o")
    check_folder(folder)
    with file_errors(folder, "write"):
        earlier = [path for path in folder.glob("*") if _EXPORTED.fullmatch(path.name)]
        if earlier and not force:
            raise Error(f"{folder}: it already holds an export; use --force to replace it")
        folder.parent.mkdir(parents=True, exist_ok=True)
        near = folder if folder.is_dir() else folder.parent
        staging = Path(tempfile.mkdtemp(".partial", ".export-", near))
        try:
            yield staging
            folder.mkdir(exist_ok=True)
            for path in earlier:
                path.unlink()
            for path in sorted(staging.iterdir()):
                path.replace(folder / path.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
