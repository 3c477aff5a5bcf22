"""An output that is a folder of files. A hidden manifest lists them, so no other file is lost."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from hashlib import file_digest
from pathlib import Path

from xxhash import xxh3_128

from dmdplanes.errors import Error, file_errors, notice

from .messages import names_text
from .output import check_folder, link_target, open_output


@dataclass(frozen=True)
class OutputFolder:
    """Writing it removes the files of the output before, unless they were changed since.

    Any other file stays. If its name is needed, that is an error, or with `force` the file moves
    to a subfolder.
    """

    path: Path
    kind: str
    """`export` or `report`. It names the manifest, so one folder can hold one of each."""
    force: bool
    is_from_older_release: Callable[[Path], bool] = lambda _: False
    """Knows our own files in a folder that has no manifest."""

    def holds_earlier_output(self) -> bool:
        return any(os.path.lexists(self.path / name) for name in self._listed())

    def check(self, names: Iterable[str] = ()) -> None:
        """Raises unless files of these names may be written. Call it before long work."""
        check_folder(self.path)
        with file_errors(self.path, "write"):
            self._names_in_the_way(names)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Gives a place to write. Its files move into the folder only once they are all there."""
        check_folder(self.path)
        # The open manifest bars other runs, so whatever lies here was left by a killed one.
        staging = self.path / f".dmdplanes-{self.kind}.unfinished"
        with (
            file_errors(self.path, "write"),
            _folder_made(link_target(self.path)),
            open_output(self.manifest, force=True) as manifest,
            file_errors(self.path, "write"),  # Or a full disk would be blamed on the manifest.
        ):
            self._clear_killed_run(staging)
            try:
                staging.mkdir()
                yield staging
                checksums = {own.name: _checksum(own) for own in sorted(staging.iterdir())}
                listing = json.dumps(checksums, indent=0).encode()
                manifest.write(listing)
                manifest.flush()
                (staging / self.manifest.name).write_bytes(listing)  # To move in with its files.
                outdated = [name for name in self._unchanged() if name not in checksums]
                self._set_aside(checksums)
                try:
                    self._move_in(staging, outdated)
                except KeyboardInterrupt:  # Stopping here would mix two outputs.
                    self._move_in(staging, outdated)
                    raise
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    @property
    def manifest(self) -> Path:
        return self.path / f".dmdplanes-{self.kind}.json"

    def _clear_killed_run(self, staging: Path) -> None:
        """Its own manifest, which moves in last, lists the files that it had moved in already."""
        for name, own in self._listed(staging / self.manifest.name).items():
            if not (staging / name).exists() and _checksum(self.path / name) == own:
                (self.path / name).unlink()
        shutil.rmtree(staging, ignore_errors=True)

    def _listed(self, manifest: Path | None = None) -> dict[str, str]:
        """Checksums by file name. A manifest that cannot be read vouches for nothing."""
        try:
            listed = json.loads((manifest or self.manifest).read_bytes()).items()
        except (OSError, ValueError, AttributeError, RecursionError):
            return {}
        return {
            name: own for name, own in listed if Path(name).name == name and isinstance(own, str)
        }

    def _unchanged(self) -> list[str]:
        return [name for name, own in self._listed().items() if _checksum(self.path / name) == own]

    def _names_in_the_way(self, names: Iterable[str]) -> list[str]:
        listed = self._listed()

        def is_ours(path: Path) -> bool:
            if listed:
                return path.name in listed and _checksum(path) == listed[path.name]
            return self.is_from_older_release(path)

        paths = (self.path / name for name in names)
        taken = [path.name for path in paths if os.path.lexists(path) and not is_ours(path)]
        if taken and not self.force:
            article = "an" if self.kind[0] in "aeiou" else "a"
            raise Error(
                f"{self.path}: not part of {article} {self.kind}, and in the way: "
                f"{names_text(taken)}; choose another folder, or use --force to move such files "
                "into a subfolder"
            )
        return taken

    def _set_aside(self, checksums: dict[str, str | None]) -> None:
        taken = self._names_in_the_way(checksums)
        if differing := [name for name in taken if _checksum(self.path / name) != checksums[name]]:
            aside = Path(tempfile.mkdtemp(prefix="set-aside-", dir=self.path))
            shutil.copymode(self.path, aside)
            for name in differing:
                (self.path / name).rename(aside / name)
            where = self.path / aside.name
            notice(f"moved to {where}, to free their names: {names_text(differing)}")

    def _move_in(self, staging: Path, outdated: Iterable[str]) -> None:
        """Calling it again finishes what an interrupt cut short."""
        for name in outdated:
            (self.path / name).unlink(missing_ok=True)
        for name in sorted(os.listdir(staging), key=lambda name: name == self.manifest.name):
            (staging / name).replace(self.path / name)


@contextmanager
def _folder_made(folder: Path) -> Iterator[None]:
    """After a failure, a folder that was made here goes again if it is empty."""
    is_new = not folder.is_dir()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise


def _checksum(path: Path) -> str | None:
    """None for anything but a regular file."""
    if not os.path.isfile(path) or os.path.islink(path):
        return None
    with path.open("rb") as file:
        return file_digest(file, xxh3_128).hexdigest()
