"""One video that is stored in pieces: an HLS list's segments, or a DVD title's VOB files.

FFmpeg has readers for these, but they skip a missing piece, and wait for a live list to grow.
"""

import io
import os
import re
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import unquote

from dmdplanes.errors import Error, file_errors, raise_if_out_of_resources
from dmdplanes.parsing.text import read_text

from .source import Warn

HLS_SUFFIXES = (".m3u8", ".m3u")
_HLS_TAG = re.compile(rb"(?m)^\s*#EXT-X-(TARGETDURATION|STREAM-INF|BYTERANGE|MAP):")
_HLS_HEAD_BYTES = 2**16
_TITLE_PART = re.compile(r"(?i)(VTS_\d\d_)([1-9])(\.VOB)")


class Piece(NamedTuple):
    path: Path
    offset: int
    size: int

    @classmethod
    def whole(cls, path: Path) -> "Piece":
        with file_errors(path, "read"):
            return cls(path, 0, path.stat().st_size)


class JoinedFile(NamedTuple):
    """Pieces of files that open as one file, as a Path does."""

    pieces: list[Piece]

    def open(self, mode: str = "rb") -> BinaryIO:
        return io.BufferedReader(_JoinedBytes(self.pieces))


class _JoinedBytes(io.RawIOBase):
    def __init__(self, pieces: list[Piece]) -> None:
        self._pieces, self._position = pieces, 0
        self._starts = list(accumulate((piece.size for piece in pieces), initial=0))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._starts[-1])[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._starts[-1]:
            return 0
        index = bisect_right(self._starts, self._position) - 1
        piece, within = self._pieces[index], self._position - self._starts[index]
        with file_errors(piece.path, "read"), piece.path.open("rb") as file:
            file.seek(piece.offset + within)
            count = file.readinto(memoryview(buffer)[: piece.size - within])
        if not count:
            raise Error(f"{piece.path}: it shrank while it was being read; run this again")
        self._position += count
        return count


def title_parts(path: Path) -> list[Path]:
    """This file and the later parts of its DVD title, which are cut with no regard for frames."""
    if not (own := _TITLE_PART.fullmatch(path.name)):
        return [path]
    later = (path.with_name(f"{own[1]}{n}{own[3]}") for n in range(int(own[2]) + 1, 10))
    return [path, *filter(os.path.isfile, later)]


def joined_title(path: Path, warn: Warn) -> JoinedFile | None:
    """None unless it is named as a part of one. Further parts may yet be copied beside it."""
    if not _TITLE_PART.fullmatch(path.name):
        return None
    parts = title_parts(path)
    if int(parts[-1].stem[-1]) - int(path.stem[-1]) >= len(parts):
        raise Error(f"{path}: a part of its title before {parts[-1].name} is missing; copy it too")
    if not path.stem.endswith("1"):
        warn(
            "title's start", "it is not the first part of its DVD title; what is before is left out"
        )
    if parts[1:]:
        warn("title", f"it is read on to the end of {parts[-1].name}, as one DVD title")
    return JoinedFile([Piece.whole(part) for part in parts])


def is_hls(path: Path) -> bool:
    """Whether it lists the segments of one video. An ordinary M3U lists whole files."""
    try:
        with path.open("rb") as file:
            head = file.read(_HLS_HEAD_BYTES)
    except OSError as error:
        raise_if_out_of_resources(error, path)
        return False
    is_list = path.suffix.lower() in HLS_SUFFIXES or b"#EXTM3U" in head[:16]
    return is_list and bool(_HLS_TAG.search(head.replace(b"\r", b"\n")))


def hls_sections(path: Path, warn: Warn) -> list[JoinedFile]:
    """The runs of segments that share a header and a clock (RFC 8216)."""
    entries = list(_hls_entries(path))
    if variants := [(tags["STREAM-INF"], name) for name, tags in entries if "STREAM-INF" in tags]:
        name = max(variants, key=lambda variant: _quality(variant[0]))[1]
        if len(variants) > 1:
            warn("variant", f"of its {len(variants)} variants, the largest is read: {name}")
        path = _local_file(path, name)
        if not is_hls(path):
            raise Error(f"{path}: it is named as an HLS list, but is none; copy it again")
        entries = list(_hls_entries(path))
    sections: list[JoinedFile] = []
    header: list[Piece] = []
    end = 0
    for name, tags in entries:
        if _attribute(tags.get("KEY", ""), "METHOD") not in ("", "NONE"):
            raise Error(f"{path}: its segments are encrypted; save the video as one plain file")
        earlier_header = header
        if stated := tags.get("MAP"):
            header = [_piece(path, _attribute(stated, "URI"), _attribute(stated, "BYTERANGE"), 0)]
        if not sections or header != earlier_header or "DISCONTINUITY" in tags:
            sections.append(JoinedFile([*header]))
        piece = _piece(path, name, tags.get("BYTERANGE", ""), end)
        sections[-1].pieces.append(piece)
        end = piece.offset + piece.size
    if not sections:
        raise Error(f"{path}: the HLS list names no segments; copy it again")
    return sections


def hls_files(path: Path, follow_lists: bool = True) -> set[str]:
    """The real paths of all the local files that an HLS list names, those of its variants too."""
    files: set[str] = set()
    for line in _hls_lines(path):
        with suppress(Error):
            file = _local_file(path, _attribute(line, "URI") if line.startswith("#") else line)
            files.add(os.path.realpath(file))
            if follow_lists and file.suffix.lower() in HLS_SUFFIXES:
                files |= hls_files(file, follow_lists=False)
    return files


def _hls_lines(path: Path) -> Iterator[str]:
    return filter(None, map(str.strip, read_text(path).split("\n")))


def _hls_entries(path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    """Each name, with the EXT-X tags that stand before it."""
    tags: dict[str, str] = {}
    for line in _hls_lines(path):
        if line.startswith("#"):
            tag, _, value = line.removeprefix("#EXT-X-").partition(":")
            tags[tag] = value
        else:
            yield line, tags
            tags = {}


def _attribute(attributes: str, name: str) -> str:
    found = re.search(rf'(?:^|[,:])\s*{name}=("[^"]*"|[^,]*)', attributes)
    return found[1].strip('"') if found else ""


def _quality(attributes: str) -> list[list[int]]:
    texts = (_attribute(attributes, name) for name in ("RESOLUTION", "BANDWIDTH"))
    return [[int(number) for number in re.findall(r"\d{1,18}", text)] for text in texts]


def _local_file(hls: Path, name: str) -> Path:
    local = re.sub(r"(?i)^file://(localhost)?(/(?=[a-z]:)|(?=/))", "", name)
    bare = unquote(local.partition("?")[0]).replace("\\", "/")
    if re.match(r"(?i)[a-z][a-z0-9+.-]+://|//", bare):
        raise Error(f"{hls}: {name} is a network address; download the video first")
    for spelling in (local, bare):
        if os.path.isfile(file := hls.parent / spelling):
            return file
    raise Error(f"{hls}: {name}, which it names, is missing; copy that too")


def _piece(hls: Path, name: str, byte_range: str, usual_offset: int) -> Piece:
    piece = whole = Piece.whole(_local_file(hls, name))
    if byte_range:
        if not (stated := re.fullmatch(r"\s*(\d{1,18})(?:@(\d{1,18}))?", byte_range)):
            raise Error(f"{hls}: {byte_range} is not a byte range, as 1000@0 is")
        piece = Piece(whole.path, int(stated[2] or usual_offset), int(stated[1]))
    if not piece.size or piece.offset + piece.size > whole.size:
        raise Error(f"{hls}: {name}, which it names, is cut short; copy that again")
    return piece
