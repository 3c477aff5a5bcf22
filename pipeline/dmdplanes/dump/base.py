"""What a dump offers, whether it lies in a file or arrives through a pipe."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any, Self

from dmdplanes.errors import Error

from .encoding import Frame
from .header import MAX_HEADER_BYTES, Header, decode_header
from .records import ALIGNMENT, FORMAT_VERSION, HEADER, check_preamble, unpack_head


class Dump(ABC):
    """An open dump. Iterate over it for its frames; a file also has `len` and takes an index."""

    format_version = FORMAT_VERSION
    _size_bytes: int

    def __init__(self, origin: str, read: Callable[[int], bytes]) -> None:
        self._origin = origin
        self._header, self._frames_offset = _read_header(read, origin)
        self._problem: str | None = None
        self._duration_ns = 0

    @property
    def device(self) -> str:
        return self._header.device.name

    @property
    def columns(self) -> int:
        return self._header.device.columns

    @property
    def rows(self) -> int:
        return self._header.device.rows

    @property
    def settings(self) -> dict[str, Any]:
        return deepcopy(self._header.settings)

    @property
    def sequence(self) -> list[dict[str, int]]:
        return [slot._asdict() for slot in self._header.slots]

    @property
    def duration_s(self) -> float:
        """Of a stream: so far."""
        return self._duration_ns / 1e9

    @property
    def complete(self) -> bool:
        """Whether it ends with a sound index. A stream cannot say so before its end."""
        return self._problem is None

    @abstractmethod
    def __iter__(self) -> Iterator[Frame]: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, index: int) -> Frame: ...

    @abstractmethod
    def close(self) -> None:
        """Frames that were already read stay valid."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __bool__(self) -> bool:
        return True


def _read_header(read: Callable[[int], bytes], origin: str) -> tuple[Header, int]:
    check_preamble(read(ALIGNMENT), origin)
    head = unpack_head(read(ALIGNMENT))
    if head and head.tag == HEADER and head.payload_bytes <= MAX_HEADER_BYTES:
        padded = read(head.padded_bytes)
        if head.vouches_for(memoryview(padded)):
            return decode_header(padded[: head.payload_bytes], origin), 2 * ALIGNMENT + len(padded)
    raise Error(f"{origin}: its header is damaged or cut short; copy or convert it again")
