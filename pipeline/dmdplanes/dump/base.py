"""What a dump offers, whether it lies in a file or arrives through a pipe."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import Any, Self, SupportsIndex, overload

from dmdplanes.errors import Error
from dmdplanes.model.frame import Frame, Header, planes_text

from .header import MAX_HEADER_BYTES, decode_header
from .records import ALIGNMENT, HEADER, read_preamble, unpack_head


class NoSuchFrameError(Error, IndexError):
    pass


class NotAnIndexError(Error, TypeError):
    pass


class NotSeekableError(Error, TypeError):
    """A TypeError too, which is how `list()` learns that there is no length."""


class Dump(ABC):
    """An open dump. Iterate over it for its frames. A file also has `len`, indices and slices."""

    size_bytes: int

    def __init__(self, origin: str, read: Callable[[int], bytes]) -> None:
        self.origin = origin
        self.format_version = read_preamble(read(ALIGNMENT), origin)
        self.header, self._frames_offset = _read_header(read, origin)
        self.problem: str | None = None
        """Why it is not complete."""
        self._duration_ns = 0

    @property
    def device(self) -> str:
        return self.header.device.name

    @property
    def columns(self) -> int:
        return self.header.device.columns

    @property
    def rows(self) -> int:
        return self.header.device.rows

    @property
    def settings(self) -> dict[str, Any]:
        return deepcopy(self.header.settings)

    @property
    def sequence(self) -> list[dict[str, int]]:
        return [slot._asdict() for slot in self.header.slots]

    @property
    def duration_s(self) -> float:
        """Of a stream: so far."""
        return self._duration_ns / 1e9

    @property
    def complete(self) -> bool:
        """Whether it ends with a sound index. A stream cannot say so before its end."""
        return self.problem is None

    @abstractmethod
    def __iter__(self) -> Iterator[Frame]: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @overload
    def __getitem__(self, index: SupportsIndex) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Frame]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> Frame | Sequence[Frame]:
        numbers = range(len(self))
        try:
            chosen = numbers[index]
        except IndexError:
            held = f"its frames are 0 to {len(self) - 1}" if len(self) else "it has none"
            raise NoSuchFrameError(f"{self.origin}: there is no frame {index}; {held}") from None
        except (TypeError, ValueError):
            raise NotAnIndexError(
                f"{self.origin}: expected a frame's number or a slice such as [2:10], not {index!r}"
            ) from None
        return self._frames_at(chosen) if isinstance(chosen, range) else self._frame(chosen)

    def _frames_at(self, indices: range) -> Sequence[Frame]:
        return [self._frame(index) for index in indices]

    @abstractmethod
    def _frame(self, index: int) -> Frame: ...

    def __repr__(self) -> str:
        planes = planes_text(self.header.device, self.header.planes_shape)
        return f"<Dump {self.origin!r}: {planes}, {self._extent_text()}>"

    @abstractmethod
    def _extent_text(self) -> str: ...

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
    head = unpack_head(read(ALIGNMENT))
    if head and head.tag == HEADER and head.payload_bytes <= MAX_HEADER_BYTES:
        padded = read(head.padded_bytes)
        if head.checksum_matches(memoryview(padded)):
            return decode_header(padded[: head.payload_bytes], origin), 2 * ALIGNMENT + len(padded)
    raise Error(f"{origin}: its header is damaged or cut short; copy or convert it again")
