"""Text files in whatever encoding they were saved."""

import codecs
from collections.abc import Callable
from pathlib import Path

from dmdplanes.errors import Error, file_errors, notice
from dmdplanes.system.messages import size_text

MAX_TEXT_BYTES = 64_000_000

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Most common first, since that one wins a tie.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp932", "cp936", "cp949", "cp950", "cp1253", "cp1254"),
    *("cp1255", "cp1256", "cp1257", "cp1258", "cp874", "mac_roman", "cp850", "cp437"),
)


def read_text(path: Path, score: Callable[[str], int] | None = None) -> str:
    """The file's text, with plain newlines.

    A file does not say which code page it is in. `score` can settle that by rating each reading,
    such as by how many of the files that it names exist.
    """
    with file_errors(path, "read"), path.open("rb") as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise Error(f"{path}: over {size_text(MAX_TEXT_BYTES)}, too large for a typed file")
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        if encoding != "utf-8":
            raise Error(f"{path}: broken {encoding.upper()} text; save it as UTF-8") from error
        text = _from_code_page(path, data, score)
    if "\0" in text:
        raise Error(f"{path}: this is not a text file; save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero byte of every ASCII character.
    even_zeros, odd_zeros = data[0::2].count(0), data[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(data) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"


def _from_code_page(path: Path, data: bytes, score: Callable[[str], int] | None) -> str:
    readings = {}
    for code_page in _CODE_PAGES:
        try:
            readings[code_page] = data.decode(code_page)
        except UnicodeError:
            continue
    if score:
        scores = {code_page: score(text) for code_page, text in readings.items()}
        readings = {page: readings[page] for page in scores if scores[page] == max(scores.values())}
    code_page = next(iter(readings))
    if len(set(readings.values())) > 1:
        if code_page != "cp1252" or _is_mostly_not_ascii(data):
            from charset_normalizer import from_bytes

            guess = from_bytes(data, cp_isolation=list(readings)).best()
            code_page = guess.encoding if guess and guess.encoding in readings else code_page
        notice(f"{path}: not Unicode, so read as {code_page}; save it as UTF-8 if that is wrong")
    return readings[code_page]


def _is_mostly_not_ascii(data: bytes) -> bool:
    """Western text has accents here and there; other scripts fill whole words."""
    return any(min(data[at : at + 4]) > 127 for at in range(len(data) - 3))
