"""The other side of a comparison, as a run of planes: a dump, an array, or a raw or hex file."""

import codecs
import io
import math
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.controllers.hex_words import HexReader
from dmdplanes.controllers.selection import REVERSED_BITS, DumpLike, opened, plane_order
from dmdplanes.controllers.sidecar import read_sidecar, sidecar_path
from dmdplanes.dump.base import Dump
from dmdplanes.dump.file import FileDump
from dmdplanes.dump.reader import notice_if_incomplete, open_dump
from dmdplanes.errors import Error, UsageError, file_errors, notice
from dmdplanes.media.arrays import read_npy_header
from dmdplanes.media.names import is_named_as_picture
from dmdplanes.model.devices import Device
from dmdplanes.model.frame import Frame, Header, Planes, planes_text
from dmdplanes.parsing.numbers import parse_whole
from dmdplanes.parsing.options import Uses
from dmdplanes.system.inputs import DUMP_SIGNATURE, STANDARD_INPUT, is_dump, standard_input
from dmdplanes.system.sockets import is_tcp

from .settings import CompareSettings

_HEX_SUFFIXES = (".hex", ".mem", ".memh", ".vmem")
_RAW_SUFFIXES = (".raw", ".bin")
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_SNIFFED_BYTES = 4096
_SIDECAR_OPTIONS = (
    "frames",
    "order",
    "flip_x",
    "flip_y",
    "invert",
    "bit_order",
    "word_bits",
    "row_align",
)
_OPTIONS_OF = {"raw": {"row_align", "bit_order"}, "hex": {"row_align", "word_bits", "bit_order"}}


@dataclass
class PlaneSource:
    origin: str
    settings: CompareSettings
    """The options, over what a sidecar says."""
    planes: Iterator[Planes]
    """Each is (rows, row bytes or more), and its padding bits may hold anything."""
    word_bits: int = 8
    """The unit within which --bit-order turns the bits around."""
    takes_bit_order: bool = False
    has_leftover: bool = False
    """Whether it ended inside a plane. It is known once `planes` is used up."""
    assumptions: list[str] = field(default_factory=list)
    """What was taken for its layout without being asked for."""


def frames_in_range(dump: Dump, settings: CompareSettings) -> Iterator[Frame]:
    end = settings.first + settings.frames if settings.frames else None
    if isinstance(dump, FileDump):
        return (dump[index] for index in range(len(dump))[settings.first : end])
    return islice(dump, settings.first, end)


@contextmanager
def open_planes(
    other: DumpLike | NDArray[Any], header: Header, settings: CompareSettings
) -> Iterator[PlaneSource]:
    with ExitStack() as stack:
        if isinstance(other, np.ndarray):
            _notice_unused(settings, "array")
            yield PlaneSource("the array", settings, _array_planes(other, header, "the array"))
        elif not isinstance(other, str | os.PathLike | Dump):
            raise UsageError(f"expected a path, a dump or an array, not {type(other).__name__}")
        elif isinstance(other, Dump) or is_tcp(str(other)) or is_dump(Path(other)):
            yield _dump_source(stack.enter_context(opened(other)), header, settings)
        else:
            yield _file_source(Path(other), header, settings, stack)


def _dump_source(dump: Dump, header: Header, settings: CompareSettings) -> PlaneSource:
    _notice_unused(settings, "dump")
    own = dump.header
    if (own.planes_shape, dump.columns) != (header.planes_shape, header.device.columns):
        texts = (planes_text(each.device, each.planes_shape) for each in (own, header))
        raise Error(f"{dump.origin}: its planes are {', and the first dump has '.join(texts)}")
    if own.slots != header.slots:
        notice(f"{dump.origin}: its sequence differs too, but only planes are compared")

    def planes() -> Iterator[Planes]:
        order = plane_order(header, settings.order)
        for frame in frames_in_range(dump, settings):
            yield from (frame.planes[index] for index in order)
        if isinstance(dump, FileDump) or not settings.frames:
            notice_if_incomplete(dump)

    return PlaneSource(dump.origin, settings, planes())


def _file_source(
    path: Path, header: Header, settings: CompareSettings, stack: ExitStack
) -> PlaneSource:
    origin = "standard input" if path == STANDARD_INPUT else str(path)
    if os.path.isdir(path) or (is_named_as_picture(path) and settings.format == "auto"):
        raise Error(f"{path}: not a dump, npy, raw or hex file; convert it to a dump first")
    with file_errors(origin, "read"):
        file = standard_input() if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
        start = file.peek(_SNIFFED_BYTES)[:_SNIFFED_BYTES]
    if start.startswith(DUMP_SIGNATURE):  # Through a named pipe.
        return _dump_source(open_dump(file), header, settings)
    sidecar = read_sidecar(path) or {}
    kind = _kind(path, start, settings.format, sidecar)
    _notice_unused(settings, kind)
    stride, offset = header.device.row_bytes + -header.device.row_bytes % settings.row_align, 0
    if sidecar:
        try:
            if kind == "raw" and "row_align" not in settings.given:
                offset = parse_whole(sidecar.get("row_offset_bytes", 0), 0, 65536)
                least = offset + header.device.row_bytes
                stride = parse_whole(sidecar.get("row_bytes", least), least, 2**17)
            settings = _under_sidecar(settings, sidecar, header)
        except (ValueError, UsageError) as error:
            cause = f"it does not fit the dump ({error})"
            raise Error(f"{sidecar_path(path)}: {cause}; export again, or remove it") from error
    source = PlaneSource(origin, settings, iter(()), takes_bit_order=kind != "npy")
    if sidecar:
        stated = (
            f"{name} {sidecar[name]}"
            for name in ("first_frame", *_SIDECAR_OPTIONS)
            if sidecar.get(name) and (name, sidecar[name]) != ("row_align", 1)
        )
        source.assumptions.append(f"{sidecar_path(path)} gave the defaults: {', '.join(stated)}")
    if kind == "npy":
        source.planes = _npy_planes(file, source, header)
    elif kind == "hex":
        source.planes = _hex_planes(file, start, source, header.device)
    else:
        source.planes = _raw_planes(file, source, header.device, stride, offset)
    return source


def _kind(path: Path, start: bytes, asked: str, sidecar: dict[str, Any]) -> str:
    if asked != "auto":
        return asked
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        return "npy"
    if sidecar:
        return "hex" if sidecar.get("format") == "hex" else "raw"
    if path.suffix.lower() in _RAW_SUFFIXES:
        return "raw"
    text = start.decode(_encoding(start), "replace")
    is_hex = "\n" in text and re.fullmatch(r"(?i)(?:[0-9a-fxz_@\s]|//.*+)++/?", text)
    return "hex" if is_hex or path.suffix.lower() in _HEX_SUFFIXES else "raw"


def _encoding(start: bytes) -> str:
    """PowerShell's > writes UTF-16."""
    return "utf-16" if start.startswith(_UTF16_MARKS) else "utf-8-sig"


def _notice_unused(settings: CompareSettings, kind: str) -> None:
    unused = set().union(*_OPTIONS_OF.values()) - _OPTIONS_OF.get(kind, set())
    unused |= {"format"} if kind in ("dump", "array") else set()
    settings.notice_unused([Uses(f"on this {kind}", all_but=unused)])


def _under_sidecar(
    settings: CompareSettings, sidecar: dict[str, Any], header: Header
) -> CompareSettings:
    keys = "columns", "rows", "subframes", "colors", "bits"
    own = header.device.columns, header.device.rows, *header.planes_shape[:3]
    for key, value in zip(keys, own, strict=True):
        if sidecar.get(key) != value:
            raise ValueError(f"{key} is {sidecar.get(key)}, not {value}")
    options = {name: sidecar.get(name) for name in _SIDECAR_OPTIONS}
    return CompareSettings.of({**options, "first": sidecar.get("first_frame"), **settings.given})


def _pieces(file: io.BufferedReader, size_bytes: int, source: PlaneSource) -> Iterator[bytes]:
    with file_errors(source.origin, "read"):
        while len(piece := file.read(size_bytes)) == size_bytes:
            yield piece
    source.has_leftover = bool(piece)


def _raw_planes(
    file: io.BufferedReader, source: PlaneSource, device: Device, stride: int, offset: int
) -> Iterator[Planes]:
    for piece in _pieces(file, device.rows * stride, source):
        rows = np.frombuffer(piece, np.uint8).reshape(device.rows, stride)
        plane = rows[:, offset : offset + device.row_bytes]
        yield REVERSED_BITS[plane] if source.settings.bit_order == "lsb" else plane


def _hex_planes(
    file: io.BufferedReader, start: bytes, source: PlaneSource, device: Device
) -> Iterator[Planes]:
    text = io.TextIOWrapper(file, _encoding(start), "replace")
    reader = HexReader(text, source.origin, source.settings.word_bits)
    try:
        with file_errors(source.origin, "read"):
            planes = reader.planes(device, source.settings.bit_order, source.settings.row_align)
            for number, plane in enumerate(planes):
                source.word_bits = reader.word_bits
                if not number and not source.settings.word_bits:
                    source.assumptions.append(f"its digits gave --word-bits {reader.word_bits}")
                yield plane
    finally:
        if not file.closed:
            text.detach()  # Or it would close standard input.
    source.has_leftover = reader.has_leftover


def _npy_planes(file: io.BufferedReader, source: PlaneSource, header: Header) -> Iterator[Planes]:
    try:
        shape, is_column_major, dtype = read_npy_header(file)
    except (ValueError, SyntaxError, TokenError) as error:
        raise Error(f"{source.origin}: its .npy header is damaged; save it again") from error
    _check_array(shape, dtype, header, source.origin)
    if is_column_major:  # Its planes are interleaved, so all of it has to be read first.
        for whole in _pieces(file, max(1, math.prod(shape) * dtype.itemsize), source):
            array = np.frombuffer(whole, dtype).reshape(shape, order="F")
            yield from _array_planes(array, header, source.origin)
        return
    for piece in _pieces(file, math.prod(shape[-2:]) * dtype.itemsize, source):
        yield _packed(np.frombuffer(piece, dtype).reshape(shape[-2:]), header.device, source.origin)


def _array_planes(array: NDArray[Any], header: Header, origin: str) -> Iterator[Planes]:
    _check_array(array.shape, array.dtype, header, origin)
    return (_packed(array[index], header.device, origin) for index in np.ndindex(array.shape[:-2]))


def _check_array(shape: tuple[int, ...], dtype: np.dtype[Any], header: Header, origin: str) -> None:
    rows, columns, row_bytes = header.device.rows, header.device.columns, header.device.row_bytes
    is_packed = shape[-2:] == (rows, row_bytes) and dtype == np.uint8
    is_mirrors = shape[-2:] == (rows, columns) and dtype.kind in "buif"
    if not (is_packed or is_mirrors) or (len(shape) == 6 and shape[1:4] != header.planes_shape[:3]):
        raise Error(
            f"{origin}: it is {dtype} of shape {shape}; give uint8 planes of shape (frames, "
            f"{str(header.planes_shape)[1:]}, or mirrors of shape (..., {rows}, {columns})"
        )


def _packed(plane: NDArray[Any], device: Device, origin: str) -> Planes:
    if plane.shape[1] != device.columns:
        return plane
    if device.columns == 1 and plane.dtype == np.uint8:  # Packed, it has the same shape.
        plane = np.where(plane == 0x80, 1, plane)
    if not ((plane == 0) | (plane == 1) | (plane == 255)).all():
        raise Error(f"{origin}: it holds levels, not planes of 0 and 1; convert it to a dump first")
    return np.packbits(plane != 0, 1)
