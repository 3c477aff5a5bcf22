"""Finds the file that a playlist names, though the name was written on another computer."""

import os
import re
import unicodedata
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

from dmdplanes.media.names import is_named_as_other
from dmdplanes.system.messages import names_text

from .entry import Entry

_QUOTES = '"\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}'


class FileLocator:
    """It looks for each name once, and lists each folder at most once."""

    def __init__(self, media_root: Path | None) -> None:
        self._media_root = media_root
        self._found: dict[tuple[Path, str], Entry] = {}
        self._found_by_name: set[Path] = set()
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def entry(self, folder: Path, name: str) -> Entry:
        """One play of the file. `folder` is the playlist's."""
        if (folder, name) not in self._found:
            self._found[folder, name] = self._locate(folder, name.strip(_QUOTES))
        return self._found[folder, name]

    def files_of_several_names(self) -> list[Path]:
        """Those found by name alone that stand for names in different folders."""
        names = defaultdict(set)
        for (_, name), entry in self._found.items():
            names[entry.path].add(_folded(unquote(name).replace("\\", "/")))
        return sorted(path for path in self._found_by_name if len(names[path]) > 1)

    def _locate(self, folder: Path, name: str) -> Entry:
        if local := re.match(r"(?i)file:(//(localhost)?(?=/))?(/(?=[a-z]:)|(?=/))", name):
            name = unquote(name[local.end() :])
        elif re.match(r"(?i)[a-z][a-z0-9+.-]+://", name):
            copy = self._by_name(Path(unquote(re.split("[?#]", name)[0])))
            problem = f"{name}: it is a network address; download it first"
            return copy or Entry(Path(name), problem=problem)
        name = name.replace("\0", "%00")  # No file's name holds one, and the system refuses it.
        try:
            os.fsencode(name)
        except UnicodeError:  # The locale lacks these letters, but names on disk are mostly UTF-8.
            name = os.fsdecode(name.encode())
        with_slashes = name.replace("\\", "/")
        spellings = dict.fromkeys([name, with_slashes, unquote(with_slashes)])
        homes = [self._media_root, folder] if self._media_root else [folder]
        for home in homes:
            for find in (_if_there, self._in_any_case):
                if path := next(filter(None, (find(home / own) for own in spellings)), None):
                    return Entry(path)
        elsewhere = (self._by_name(Path(own)) for own in spellings)
        return next(filter(None, elsewhere), self._not_found(homes[0] / with_slashes))

    def _not_found(self, path: Path) -> Entry:
        """It may yet be a pattern. A missing folder is most often another computer's."""
        if self._media_root or os.path.isdir(path.parent) or re.search(r"[*?[%]", str(path.parent)):
            return Entry(path)
        problem = f"{path}: its folder is not found; say where the files are with --media-root"
        return Entry(path, problem=problem)

    def _in_any_case(self, path: Path) -> Path | None:
        """The one file of this name but for letter case and accent encoding, as on Windows."""
        found = Path(path.anchor)
        for part in path.parts[bool(path.anchor) :]:
            if not os.path.exists(found / part):
                if len(alike := self._listing(found).get(_folded(part), [])) != 1:
                    return None
                part = alike[0]
            found /= part
        return found

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            try:
                for name in os.listdir(folder):
                    listing.setdefault(_folded(name), []).append(name)
            except (OSError, ValueError):
                pass  # The file then counts as missing, which is reported.
        return self._listings[folder]

    def _by_name(self, stated: Path) -> Entry | None:
        """The file of this name under --media-root whose folders end most like the stated ones."""

        def likeness(path: Path) -> int:
            pairs = zip(reversed(path.parts), reversed(stated.parts), strict=False)
            return [*(_folded(own) == _folded(other) for own, other in pairs), False].index(False)

        if not (namesakes := self._under_root.get(_folded(stated.name))):
            return None
        most = max(map(likeness, namesakes))
        best = [path for path in namesakes if likeness(path) == most]
        if len(set(map(os.path.realpath, best))) == 1:
            self._found_by_name.add(best[0])
            return Entry(best[0])
        problem = f"{stated}: it could be {names_text(sorted(best), 3)}; give its folder too"
        return Entry(stated, problem=problem)

    @cached_property
    def _under_root(self) -> dict[str, list[Path]]:
        files: dict[str, list[Path]] = {}
        seen = set()
        for folder, inner, names in os.walk(self._media_root or "", followlinks=True):
            if (real := os.path.realpath(folder)) in seen:  # A link that leads back.
                inner.clear()
                continue
            seen.add(real)
            inner[:] = sorted(own for own in inner if not is_named_as_other(Path(own), True))
            for name in names:
                files.setdefault(_folded(name), []).append(Path(folder, name))
        return files


def _if_there(path: Path) -> Path | None:
    return path if os.path.exists(path) else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
