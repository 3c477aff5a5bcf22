"""A zip of slices, or the arrays of a .npz, played in turn."""

import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory, gettempdir

from dmdplanes.errors import Error, ResourceError
from dmdplanes.model.spans import Length, Span, one_after_another
from dmdplanes.render.picture import Picture

from .arrays import picture_axis, read_npy_header
from .names import is_named_as_media, is_named_as_other, natural_order, slicer_previews
from .source import (
    NotMediaError,
    ReadContext,
    Source,
    arrays_in_turn_text,
    image_errors,
    passed_over_text,
)

OpenStills = Callable[[Path, Path, ReadContext], Source | None]
"""Takes the file, its name for messages, and how to read it."""

_MAX_IMAGE_BYTES = 2**28  # Several image readers take a whole file into memory.
_STACK_SUFFIXES = (
    ".npy",
    ".tif",
    ".tiff",
    ".mat",
    ".h5",
    ".hdf5",
)  # Read a picture at a time, so they may be larger.


class ZipSource(Source):
    """Each member is unpacked to a temporary file while it is read, under a name of our own."""

    def __init__(self, path: Path, context: ReadContext, open_stills: OpenStills) -> None:
        super().__init__(path, context)
        self._open_stills, self._warn = open_stills, context.warner_for(path)
        self._members: list[zipfile.ZipInfo] = []
        self._pictureless: list[str] = []
        self._previews: list[str] = []
        count = 0
        with image_errors(path), zipfile.ZipFile(path) as archive:
            members = _content_in_order(archive)
            previews = slicer_previews(list(map(_path_of, members)), is_archive=True)
            for member in members:
                if _path_of(member) in previews:
                    self._previews.append(member.filename)
                elif pictures := self._count_pictures(archive, member):
                    self._members.append(member)
                    count += pictures
                else:
                    self._pictureless.append(member.filename)
        if not self._members:
            raise NotMediaError(f"{path}: it holds no image, and no array of 2 or more axes")
        self.length = Length(count, count * context.still_s())

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        if self._pictureless:
            self._warn("passed over", passed_over_text(self._pictureless))
        if self._previews:
            self._warn("previews", f"passed over the previews {', '.join(self._previews)}")
        if self.path.suffix.lower() == ".npz" and len(self._members) > 1:
            names = [_path_of(member).stem for member in self._members]
            self._warn("arrays", arrays_in_turn_text(names))
        with image_errors(self.path):
            archive = zipfile.ZipFile(self.path)
        with archive:
            yield from one_after_another(self._spans_of(archive, each) for each in self._members)

    def _spans_of(
        self, archive: zipfile.ZipFile, member: zipfile.ZipInfo
    ) -> Iterator[Span[Picture]]:
        with self._unpacked(archive, member) as source:
            if not source:
                raise Error(
                    f"{self._name_of(member)}: it cannot be read from inside a zip; unpack it first"
                )
            yield from source.spans()

    def _count_pictures(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
        """Refuses what is over a limit. An image counts as one, however many pages it has."""
        name, suffix = self._name_of(member), _path_of(member).suffix.lower()
        if member.flag_bits & 1:
            raise Error(f"{name}: it needs a password; unpack it first")
        if suffix == ".npy":
            with archive.open(member) as file:
                shape = read_npy_header(file)[0]
            if len(shape) < 2:
                return 0
            axis = picture_axis(shape, self.context.settings.device, name)
            return 1 if axis is None else shape[axis]
        is_too_large = member.file_size > _MAX_IMAGE_BYTES and suffix not in _STACK_SUFFIXES
        if not is_named_as_media(name):
            if is_too_large or not member.file_size:
                return 0
            with self._unpacked(archive, member) as source:
                return int(source is not None)
        if is_too_large:
            raise Error(
                f"{name}: it is over the limit of {_MAX_IMAGE_BYTES >> 20} MiB for an image in a "
                "zip; unpack it first"
            )
        return 1

    @contextmanager
    def _unpacked(
        self, archive: zipfile.ZipFile, member: zipfile.ZipInfo
    ) -> Iterator[Source | None]:
        name = self._name_of(member)
        with ExitStack() as stack:
            with image_errors(name):
                folder = stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))
                if member.file_size > shutil.disk_usage(folder).free / 2:
                    raise ResourceError(
                        f"{name}: the temporary folder {gettempdir()} has too little room for it; "
                        "unpack it first, or set TMPDIR"
                    )
                file = Path(folder, "member")
                with archive.open(member) as packed, file.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
            yield self._open_stills(file, name, self.context)

    def _name_of(self, member: zipfile.ZipInfo) -> Path:
        return Path(f"{self.path}/{member.filename}")


def _path_of(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename.replace("\\", "/"))


def _content_in_order(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Files go by name, as in a folder. Arrays go in the order in which they were saved."""
    members = {
        path: member
        for member in archive.infolist()
        if not member.is_dir()
        and not is_named_as_other(path := _path_of(member))
        and not any(is_named_as_other(folder, is_folder=True) for folder in path.parents)
    }
    is_npz = str(archive.filename).lower().endswith(".npz")
    return [members[path] for path in (members if is_npz else natural_order(members))]
