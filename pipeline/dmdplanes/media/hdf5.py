"""The arrays of an HDF5 file, which MATLAB's v7.3 files are too."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from natsort import natsorted
from numpy.typing import NDArray

from dmdplanes.errors import Error

from .array_files import MAX_UNPACKED_BYTES, StoredArray

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_MATLAB_OWN_GROUPS = ("#refs#", "#subsystem#")


@contextmanager
def hdf5_arrays(file: Path, name: Path) -> Iterator[list[StoredArray]]:
    # Given an open file and not a name, the library takes no lock, which file servers may refuse.
    with file.open("rb") as data, h5py.File(data, "r") as root:
        yield list(_arrays_in(root["/"], "", name, set()))


def _arrays_in(item: Any, label: str, name: Path, seen: set[Any]) -> Iterator[StoredArray]:
    """Soft links are left out, since they only repeat what is here or lead to another file."""
    if item.id in seen:
        return
    matlab_class = item.attrs.get("MATLAB_class", b"")
    matlab_class = matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)
    if isinstance(item, h5py.Group):
        seen.add(item.id)
        keeps_order = item.id.get_create_plist().get_link_creation_order()
        for key in list(item) if keeps_order else natsorted(item):
            link, inner = item.get(key, getlink=True), f"{label}/{key}".lstrip("/")
            if isinstance(link, h5py.ExternalLink):
                yield StoredArray(inner, is_elsewhere=True)
            elif isinstance(link, h5py.HardLink) and key not in _MATLAB_OWN_GROUPS:
                yield from _arrays_in(item[key], inner, name, seen)
    elif not isinstance(item, h5py.Dataset):
        return
    elif item.external or (
        item.is_virtual and any(source.file_name != "." for source in item.virtual_sources())
    ):
        yield StoredArray(label, is_elsewhere=True)
    elif h5py.check_ref_dtype(item.dtype) and "#refs#" in item.file:  # A cell or struct array.
        _check_unpacked(item.size * 64, label, name)
        seen.add(item.id)
        for number, reference in enumerate(np.ravel(item[()]), 1):
            yield from _arrays_in(item.file[reference], f"{label}{{{number}}}", name, seen)
    elif item.dtype.kind in "biuf" and (matlab_class or "int").startswith(_MATLAB_NUMBERS):
        seen.add(item.id)
        yield _stored(item, label, name, matlab_class)
    else:
        yield StoredArray(label)


def _stored(dataset: Any, label: str, name: Path, matlab_class: str) -> StoredArray:
    shape = dataset.shape or ()
    together = dataset.chunks or (1, *shape[1:])
    order = -1 if matlab_class else 1  # MATLAB's axes are stored last to first.
    read = partial(_read, dataset, label, name, bool(matlab_class))
    is_logical = matlab_class == "logical"
    return StoredArray(
        label, shape[::order], read, together[::order], bool(matlab_class), is_logical
    )


def _read(
    dataset: Any, label: str, name: Path, is_reversed: bool, axis: int, steps: slice
) -> NDArray[Any]:
    _check_unpacked(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, label, name)
    _check_filters(dataset, label, name)
    if np.any(dataset.attrs.get("IMAGE_WHITE_IS_ZERO", 0)) or "PALETTE" in dataset.attrs:
        raise Error(
            f"{name}: {label} has a palette or 0 for white, which are not read; save the values "
            "that it should show"
        )
    axis = dataset.ndim - 1 - axis if is_reversed else axis
    values = np.asarray(dataset[(*[slice(None)] * axis, steps)])
    return values.T if is_reversed else values


def _check_unpacked(size_bytes: int, label: str, name: Path) -> None:
    if size_bytes > MAX_UNPACKED_BYTES:
        raise Error(
            f"{name}: {label} has chunks over the limit of {MAX_UNPACKED_BYTES >> 30} GiB; "
            "save it with one picture to a chunk"
        )


def _check_filters(dataset: Any, label: str, name: Path) -> None:
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, filters)):
        with suppress(ImportError):
            import_module("hdf5plugin")  # Which registers Blosc, LZ4, Zstandard and others.
    if not all(map(h5py.h5z.filter_avail, filters)):
        raise Error(f"{name}: {label}'s compression needs a plugin; run `pip install hdf5plugin`")
