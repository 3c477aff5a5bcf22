"""Planes as the text that Verilog's $readmemh takes: a word a line, each row in whole words."""

import io
import math
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.model.devices import Device
from dmdplanes.model.frame import Planes

_BATCH_CHARACTERS = 2**18
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|(?P<unclosed>\Z))", re.DOTALL)
_NOT_A_DIGIT = re.compile(r"[^0-9a-fA-F\s]")


def words_per_row(columns: int, word_bits: int, row_align: int) -> int:
    """A row is whole words, and also whole multiples of `row_align` bytes if that is over 1."""
    unit_bits = math.lcm(word_bits, 8 * row_align) if row_align > 1 else word_bits
    return (columns + -columns % unit_bits) // word_bits


def hex_lines(plane: Planes, row_words: int, word_bits: int, bit_order: str) -> bytes:
    words = np.unpackbits(plane, 1, count=row_words * word_bits).reshape(-1, word_bits)
    words = words[:, ::-1] if bit_order == "lsb" else words
    word_bytes = np.packbits(np.pad(words, ((0, 0), (-word_bits % 8, 0))), 1)
    text = word_bytes.tobytes().hex("\n", word_bytes.shape[1]) + "\n"
    lines = np.frombuffer(text.encode(), np.uint8).reshape(len(words), -1)
    return lines[:, -1 - _digits(word_bits) :].tobytes()


def _digits(word_bits: int) -> int:
    return -(-word_bits // 4)


class HexReader:
    """Takes what $writememh and $fdisplay write too: comments, addresses and short words."""

    def __init__(self, text: io.TextIOBase, origin: str, word_bits: int | None) -> None:
        """Without `word_bits`, the words must be of one length, which gives their width."""
        self._text, self._origin = text, origin
        self._width_is_known, self._words_read = word_bits is not None, 0
        self.word_bits = word_bits or 0
        self.has_leftover = False
        """Whether the text ended inside a plane."""

    def planes(self, device: Device, bit_order: str, row_align: int) -> Iterator[Planes]:
        """Each row keeps its padding."""
        pending = np.empty(0, np.uint8)
        for words in self._batches():
            bits = self._bits(words)
            bits = bits[:, ::-1] if bit_order == "lsb" else bits
            pending = np.concatenate([pending, bits.ravel()])
            row_bits = words_per_row(device.columns, self.word_bits, row_align) * self.word_bits
            while len(pending) >= device.rows * row_bits:
                plane, pending = np.split(pending, [device.rows * row_bits])
                yield np.packbits(plane.reshape(device.rows, -1), 1)
        self.has_leftover = bool(len(pending))

    def _bits(self, words: list[str]) -> Planes:
        """(words, word_bits), the top bit first."""
        self.word_bits = self.word_bits or 4 * len(words[0])
        lengths = set(map(len, words))
        if not self._width_is_known and lengths != {_digits(self.word_bits)}:
            raise Error(f"{self._origin}: its words differ in length; give --word-bits")
        word_bytes = -(-max(*lengths, _digits(self.word_bits)) // 2)
        if lengths != {2 * word_bytes}:
            words = [word.zfill(2 * word_bytes) for word in words]
        packed = np.frombuffer(bytes.fromhex("".join(words)), np.uint8).reshape(-1, word_bytes)
        excess, bits = np.split(np.unpackbits(packed, 1), [-self.word_bits], axis=1)
        if excess.any():
            raise Error(
                f"{self._origin}: it has words of over {self.word_bits} bits; check --word-bits"
            )
        return bits

    def _batches(self) -> Iterator[list[str]]:
        line, in_comment = 1, False
        while read := self._text.read(_BATCH_CHARACTERS) + self._text.readline():
            text, in_comment = _without_comments("/*" * in_comment + read)
            text = text.replace("_", "").replace("\x1a", "")
            if _NOT_A_DIGIT.search(text):
                lines = enumerate(text.split("\n"), line)
                words = list(chain.from_iterable(self._words_of(*each) for each in lines))
            else:
                words = text.split()
                self._words_read += len(words)
            line += read.count("\n")
            if words:
                yield words

    def _words_of(self, line: int, text: str) -> Iterator[str]:
        for word in text.split():
            if not _NOT_A_DIGIT.search(word):
                self._words_read += 1
                yield word
                continue
            if re.fullmatch("@[0-9a-fA-F]+", word):
                if int(word[1:], 16) == self._words_read:
                    continue
                cause = f"is not the next address, @{self._words_read:x}; write all words in order"
            elif re.fullmatch("(?!0x[0-9a-f]{2,}$)[0-9a-fxz]+", word.lower()):
                cause = "has x or z digits, which are neither on nor off; drive or reset those bits"
            else:
                cause = "is not a hex word; write digits alone, as $writememh does"
            raise Error(f"{self._origin}: line {line}: {word[:40]!r} {cause}")


def _without_comments(text: str) -> tuple[str, bool]:
    """The same lines, and whether the last comment is still open."""
    comments = list(_COMMENT.finditer(text)) if "/" in text else []
    if not comments:
        return text, False
    bare = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    return bare, comments[-1]["unclosed"] is not None
