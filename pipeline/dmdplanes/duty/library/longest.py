"""Each mirror's longest time fully on and fully off, as a library plays in order."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dmdplanes.model.frame import Planes
from dmdplanes.render.duty_maps import Map
from dmdplanes.render.dwell import DwellChain, DwellTimes, Seconds
from dmdplanes.system.spool import Spool

from .listing import Group, Listing

# Joining a row to those before it takes a pass over all mirrors. So many joins are made beyond a
# few for each file, which cost little beside measuring it; more on a small device.
_JOINS_A_FILE = 3
_SPARE_JOINS = 32
_SPARE_MIRRORS = 3 * 10**7
_LEAST_MIRRORS = 20_000  # A pass over fewer is no quicker.


class OnePlay(NamedTuple):
    """Of a file or a group."""

    dwell: DwellTimes | Planes
    """Just its extremes, if no mirror enters or leaves them while it plays."""
    duration_s: Fraction
    is_still: bool = False


class LongestTimes(NamedTuple):
    on_s: Seconds
    off_s: Seconds
    is_bound: bool
    """Whether the true times may be shorter."""


Plays = Iterator[OnePlay | None]
"""One for each of a listing's files. None if it was skipped, or has no time on screen."""


def longest_times(
    listing: Listing, plays: Plays, shape: tuple[int, int], day_s: Callable[[Fraction], float]
) -> LongestTimes | None:
    """Uses up `plays`, and then asks `day_s` for how long a day's rows of some length loop.

    None if nothing plays.
    """
    player = _Player(listing, plays, shape)
    joins = _JOINS_A_FILE * len(listing.files) + _SPARE_JOINS
    if player.joins <= joins + _SPARE_MIRRORS // max(shape[0] * shape[1], _LEAST_MIRRORS):
        return player.longest(day_s)
    return _bound(listing, plays, shape, day_s)


class _Player:
    """Takes each file's play only when it is due, and spools only what is due again."""

    def __init__(self, listing: Listing, plays: Plays, shape: tuple[int, int]) -> None:
        self._listing, self._plays, self._shape = listing, plays, shape
        self._files_taken = 0
        self._uses: Counter[object] = Counter()
        for day in listing.day_shares:
            self._uses[listing.groups[-1], day] = 1
            for group in reversed(listing.groups):
                rows = group.rows_on(day) if self._uses[group, day] else []
                self._uses.update(_key(played, day) for _, played in rows)
        self.joins = self._uses.total()
        self._spool = Spool()
        self._kept: dict[object, int | OnePlay | None] = {}
        self.longest_day_s = 0.0

    def longest(self, day_s: Callable[[Fraction], float]) -> LongestTimes | None:
        longest = None
        for day in self._listing.day_shares:
            play = self._play_of(self._listing.groups[-1], day)
            self._take_until(len(self._listing.files))
            if not play or not isinstance(times := play.dwell, DwellTimes):
                continue
            times.loop(float(play.duration_s), day_s(play.duration_s))
            self.longest_day_s = max(self.longest_day_s, day_s(play.duration_s))
            own = times.longest_on_s, times.longest_off_s
            longest = list(map(np.maximum, longest, own)) if longest else list(own)
        if not longest:
            return None
        on_s, off_s = (np.abs(own, out=own) for own in longest)  # A zero may have a sign.
        return LongestTimes(on_s, off_s, is_bound=False)

    def _play_of(self, played: int | Group, day: int) -> OnePlay | None:
        key = _key(played, day)
        if key in self._kept:
            kept = self._kept[key]
            return pickle.loads(self._spool[kept]) if isinstance(kept, int) else kept
        if isinstance(played, Group):
            play = self._joined(played, day)
        else:
            self._take_until(played)
            play, self._files_taken = next(self._plays), played + 1
        self._keep(key, play, self._uses[key] > 1)
        return play

    def _take_until(self, end: int) -> None:
        for file in range(self._files_taken, end):
            self._keep(file, next(self._plays), self._uses[file] > 0)
        self._files_taken = end

    def _joined(self, group: Group, day: int) -> OnePlay | None:
        chain, total_s = DwellChain(*self._shape), Fraction(0)
        for entry, played in group.rows_on(day):
            if not (play := self._play_of(played, day)):
                continue
            if not (screen_s := entry.screen_s(play.duration_s, play.is_still)):
                continue
            total_s += screen_s
            if isinstance(play.dwell, DwellTimes):
                play.dwell.loop(float(play.duration_s), float(screen_s))
                chain.add(play.dwell)
            else:
                chain.add_still(play.dwell, float(screen_s))
            del play  # Or its maps would stay while the next file is read.
        times = chain.finish()
        return OnePlay(times, total_s) if times else None

    def _keep(self, key: object, play: OnePlay | None, is_due_again: bool) -> None:
        if not is_due_again:
            return
        is_small = not play or (isinstance(play.dwell, np.ndarray) and play.dwell.size < 2**14)
        self._kept[key] = play if is_small else self._spool.append(pickle.dumps(play))


def _key(played: int | Group, day: int) -> object:
    return (played, day) if isinstance(played, Group) else played


def _bound(
    listing: Listing, plays: Plays, shape: tuple[int, int], day_s: Callable[[Fraction], float]
) -> LongestTimes | None:
    """For a long log, at a cost that follows its distinct files.

    A dwell across files is the tail of one, some files in which the mirror never moves, and the
    head of another. The middle is found exactly, once for each class of mirrors that stay put in
    the same files. The longest tail and head of any file are added to it. Stills have neither.
    """
    within_s, head_s, tail_s = np.zeros((3, 2, *shape), np.float32)  # Each is on, then off.
    classes, spool, count = np.zeros(shape, np.int32), Spool(), 1
    for play in plays:
        if play and isinstance(times := play.dwell, DwellTimes):
            for side, sign in enumerate((1, -1)):
                own = times.maps[1 - side], sign * times.head_s, sign * times.tail_s
                for most_s, own_s in zip((within_s, head_s, tail_s), own, strict=True):
                    np.maximum(most_s[side], own_s, out=most_s[side], where=~times.unbroken)
            stays = np.stack([times.head_s < 0, times.head_s > 0]) & times.unbroken
            play = play._replace(dwell=np.packbits(stays, axis=2))
        if play:
            classes, count = _refined(classes, count, _unpacked(play, shape))
        spool.append(pickle.dumps(play))
    members = np.empty(count, np.intp)
    members[classes.ravel()] = np.arange(classes.size)

    def of_each_class(file: int) -> OnePlay | None:
        if not (play := pickle.loads(spool[file])):
            return None
        stays = _unpacked(play, shape).reshape(2, 1, -1)[..., members]
        return OnePlay(np.packbits(stays, axis=2), play.duration_s, play.is_still)

    player = _Player(listing, map(of_each_class, range(len(listing.files))), (1, count))
    if not (middle := player.longest(day_s)):
        return None
    across_s = np.concatenate([middle.on_s, middle.off_s])[:, classes] + head_s + tail_s
    on_s, off_s = np.abs(np.minimum(np.maximum(within_s, across_s), player.longest_day_s))
    return LongestTimes(on_s, off_s, is_bound=bool(within_s.any()))


def _unpacked(play: OnePlay, shape: tuple[int, int]) -> Map:
    assert isinstance(play.dwell, np.ndarray)
    return np.unpackbits(play.dwell, axis=2, count=shape[1])


def _refined(classes: Map, count: int, stays: Map) -> tuple[Map, int]:
    """Splits each class by whether its mirrors stay off, on or neither, and numbers them anew."""
    split = 3 * classes + (stays[0] + 2 * stays[1])
    is_used = np.zeros(3 * count, bool)
    is_used[split] = True
    numbers = np.cumsum(is_used, dtype=np.int32)
    return numbers[split] - 1, int(numbers[-1])
