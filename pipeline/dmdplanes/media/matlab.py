"""The arrays of a MATLAB file of version 5 to 7.

SciPy lists and loads the variables. It can only load one whole, so a stack is read from the file,
where its pictures follow one another.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial, reduce
from inspect import signature
from operator import getitem
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat
from scipy.sparse import issparse

from dmdplanes.errors import Error

from .array_files import MAX_UNPACKED_BYTES, StoredArray

_HEADER_BYTES, _ARRAY, _COMPRESSED, _TEXT_TYPES = 128, 14, 15, (16, 17, 18)
_CHAR_CLASS, _SPARSE_CLASS, _LAST_NUMBER_CLASS, _COMPLEX_FLAG = 4, 5, 15, 0x800
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8"}
_NUMBER_CLASSES = {"double": "f8", "single": "f4", "logical": "u1"}
_NUMBER_CLASSES |= {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_BLOCK_BYTES = 2**20
# The oldest SciPy has no such option, and the newest warns unless it is given.
_AS_SPARSE_ARRAYS = {"spmatrix": False} if "spmatrix" in signature(loadmat).parameters else {}


class _Variable:
    """One variable's bytes, unpacked as far as they are read."""

    def __init__(self, file: IO[bytes], offset: int, byte_order: str) -> None:
        self._file, self.byte_order = file, byte_order
        file.seek(offset)
        kind, size = struct.unpack(f"{byte_order}II", file.read(8))
        self._is_compressed = kind == _COMPRESSED
        self._start, self.end = offset + 8 * self._is_compressed, offset + 8 + size
        if self.end > file.seek(0, io.SEEK_END):
            raise ValueError("it is cut short")
        self._rewind()
        self.size_bytes = 8 + self._tag_at(0)[1]
        (self._flags,) = struct.unpack(f"{byte_order}I", self.read(16, 4))
        self.is_sparse = self._flags % 256 == _SPARSE_CLASS

    def _rewind(self) -> None:
        self._unpacker, self._offset, self._position = zlib.decompressobj(), self._start, 0

    def read(self, position: int, size: int) -> bytes:
        if not self._is_compressed:
            self._file.seek(self._start + position)
            return self._file.read(min(size, max(0, self.end - self._start - position)))
        if position < self._position:
            self._rewind()
        while self._position < position:
            self._unpack(min(_BLOCK_BYTES, position - self._position))
        return b"".join(iter(lambda: self._unpack(position + size - self._position), b""))

    def _unpack(self, most_bytes: int) -> bytes:
        data = b""
        while most_bytes and not data:
            if not (packed := self._unpacker.unconsumed_tail):
                self._file.seek(self._offset)
                packed = self._file.read(min(_BLOCK_BYTES // 16, self.end - self._offset))
                self._offset += len(packed)
            data = self._unpacker.decompress(packed, most_bytes)
            if not data and (not packed or self._unpacker.eof):
                raise ValueError("its data ends early")
        self._position += len(data)
        return data

    def check_end(self) -> None:
        """The checksum of a compressed variable is tested only there."""
        if self._is_compressed:
            self.read(self._position, self.size_bytes - self._position)
            self._file.seek(self._offset)
            rest = self._unpacker.unconsumed_tail + self._file.read(self.end - self._offset)
            self._unpacker.decompress(rest, _BLOCK_BYTES)

    def _tag_at(self, position: int) -> tuple[int, int, int]:
        """An element's type, its size, and where its data starts."""
        kind, size = struct.unpack(f"{self.byte_order}II", self.read(position, 8))
        return (
            (kind % 2**16, kind >> 16, position + 4) if kind >> 16 else (kind, size, position + 8)
        )

    def check_structure(self, start: int = 8, end: int | None = None) -> None:
        """SciPy crashes where it expects numbers and finds anything else."""
        end = self.size_bytes if end is None else end
        (flags,) = struct.unpack(f"{self.byte_order}I", self.read(start + 8, 4))
        kinds, position = [], start + 16
        while position < end:
            kind, size, at = self._tag_at(position)
            if kind == _ARRAY and size:
                self.check_structure(at, at + size)
            kinds.append(kind)
            position = at + size + -(at + size) % 8
        holds_values = _CHAR_CLASS <= flags % 256 <= _LAST_NUMBER_CLASS
        # The shape, the name, a sparse array's two indexes, and the real and imaginary parts.
        count = 3 + 2 * (flags % 256 == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
        if holds_values and (len(kinds) != count or not {*_STORED_TYPES, *_TEXT_TYPES} >= {*kinds}):
            raise ValueError("a variable is damaged")

    def numbers(self) -> tuple[np.dtype[Any], int] | None:
        """The type in which they are stored, and where they start. None if they are complex."""
        position = 8
        for _ in ("flags", "shape", "name"):
            _, size, start = self._tag_at(position)
            position = start + size + -(start + size) % 8
        kind, _, start = self._tag_at(position)
        dtype = np.dtype(self.byte_order + _STORED_TYPES[kind])
        return None if self._flags & _COMPLEX_FLAG else (dtype, start)


@contextmanager
def matlab_arrays(file: Path, name: Path) -> Iterator[list[StoredArray]]:
    with file.open("rb") as data:
        byte_order = "<" if data.read(_HEADER_BYTES).endswith(b"IM") else ">"
        variables, size = list[_Variable](), data.seek(0, io.SEEK_END)
        while (offset := variables[-1].end if variables else _HEADER_BYTES) < size:
            variables.append(_Variable(data, offset, byte_order))

        @lru_cache(1)
        def load(variable: _Variable, label: str, size_bytes: int) -> Any:
            if size_bytes > MAX_UNPACKED_BYTES:
                raise Error(
                    f"{name}: {label} is over the limit of {MAX_UNPACKED_BYTES >> 30} GiB; save it "
                    "as one (H, W, N) array, or with -v7.3"
                )
            variable.check_structure()
            read = partial(loadmat, data, variable_names=[label], **_AS_SPARSE_ARRAYS)
            # Only `mat_dtype` tells a double from the uint8 that it is stored as. But it casts
            # complex numbers to real ones, and then a second reading must tell which they were.
            with warnings.catch_warnings(record=True) as casts:
                warnings.simplefilter("always", np.exceptions.ComplexWarning)
                typed = read(mat_dtype=True)[label]
            return typed, read()[label] if casts else typed

        arrays: list[StoredArray] = []
        for variable, (label, shape, kind) in zip(variables, whosmat(data), strict=True):
            arrays += _arrays_of(variable, label, shape, kind, load)
        yield arrays


def _arrays_of(
    variable: _Variable, label: str, shape: tuple[int, ...], kind: str, load: Callable[..., Any]
) -> Iterator[StoredArray]:
    if label.startswith("__"):  # MATLAB's own.
        return
    # Whole numbers are stored in the smallest type that holds them, and grow as they are loaded.
    item_bytes = np.dtype(_NUMBER_CLASSES.get(kind, "f8")).itemsize
    both = partial(load, variable, label, max(variable.size_bytes, item_bytes * math.prod(shape)))
    whole = partial(_at, both, (0,))
    if kind in ("cell", "struct"):
        yield from _nested(both, label, ())
    elif variable.is_sparse:
        yield StoredArray(label, shape, partial(_read_whole, whole), (), True, kind == "logical")
    elif kind in _NUMBER_CLASSES and all(shape) and (numbers := variable.numbers()):
        dtype, start = numbers

        def read(axis: int, steps: slice) -> NDArray[Any]:
            if steps == slice(None):
                axis, steps = len(shape) - 1, slice(0, shape[-1])
            if axis < len(shape) - 1:
                return _read_whole(whole, axis, steps)
            first, end, _ = steps.indices(shape[-1])
            step_bytes = math.prod(shape[:-1]) * dtype.itemsize
            data = variable.read(start + first * step_bytes, (end - first) * step_bytes)
            if end == shape[-1]:
                variable.check_end()
            values = np.frombuffer(data, dtype).reshape((*shape[:-1], end - first), order="F")
            return values.astype(_NUMBER_CLASSES[kind], copy=False)

        yield StoredArray(label, shape, read, (), True, kind == "logical")
    else:
        yield StoredArray(label)


def _at(get: Callable[[], Any], place: tuple[Any, ...]) -> Any:
    return reduce(getitem, place, get())


def _nested(get: Callable[[], Any], label: str, place: tuple[Any, ...]) -> Iterator[StoredArray]:
    """The arrays in a cell or struct. Each is found anew by its place, so that none is kept.

    `get` gives the variable twice: in MATLAB's types, and with its complex numbers intact.
    """
    own = partial(_at, get, (0, *place))
    value = own()
    dtype, shape = getattr(value, "dtype", np.dtype("U")), getattr(value, "shape", ())
    if dtype.kind in "biuf" and not np.iscomplexobj(_at(get, (1, *place))):
        yield StoredArray(label, shape, partial(_read_whole, own), (), True, dtype.kind == "b")
    elif dtype.names or dtype.kind == "O":
        for number, backward in enumerate(np.ndindex(shape[::-1]), 1):
            at, numbered = (*place, backward[::-1]), f"{label}{{{number}}}"
            if not dtype.names:
                yield from _nested(get, numbered, at)
            for field in dtype.names or ():
                inner = f"{numbered if value.size > 1 else label}/{field}"
                yield from _nested(get, inner, (*at, field))
    else:
        yield StoredArray(label)


def _read_whole(get: Callable[[], Any], axis: int, steps: slice) -> NDArray[Any]:
    values = get()
    values = values.toarray() if issparse(values) else values
    return np.asarray(values[(*[slice(None)] * axis, steps)])
