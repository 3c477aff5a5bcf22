"""--tolerance: samples a library's long videos until every mirror is known well enough.

Frames are drawn by time on screen, so the estimate is unbiased, in independent batches that are
each spread evenly over that time. How far the batches' maps scatter gives the bound.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dmdplanes.duty.measuring.measurement import Clip, Measurement, shape_of
from dmdplanes.duty.measuring.meter import Meter
from dmdplanes.duty.measuring.samples import frames_at, selected_seeking
from dmdplanes.duty.measuring.sums import DutyMap
from dmdplanes.errors import notice
from dmdplanes.media.names import is_named_as_still
from dmdplanes.media.source import Seeking
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.render.duty_maps import Map
from dmdplanes.system.inputs import is_dump, is_pipe
from dmdplanes.system.memory import release_freed_memory
from dmdplanes.system.messages import names_text
from dmdplanes.system.progress import progress_callback
from dmdplanes.system.spool import Spool

from .entry import Entry
from .file_maps import coarse_map, thinned
from .listing import Listing
from .result import FileDuty
from .totals import Totals
from .workers import Workers, blame_file, effort_of

_SEED = 0
_BATCHES = 16
_RESAMPLINGS = 200
# The scatter of so few batches is itself uncertain (Student's t is 1.09 times the normal), and
# sampling stops when it happens to look small.
_CAUTION = 1.25
_UNSEEN_SAMPLES = 3  # What fills 3/n of the time escapes n samples in 5 runs of 100.
_FIRST_SAMPLES_A_TOLERANCE = 8
_GROWTH = 1.15, 4  # The least and the most by which a round multiplies the samples.
_SAMPLES_A_TASK = 8
_TASKS_BETWEEN_RELEASES = 16  # Each task's decoder leaves gaps in the heap, which would add up.
_SEEKING_FRAMES = 5  # What a sample costs, beside decoding half a key interval.
_SLOW_TO_READ_BYTES = 10**8
_MIRRORS_AT_ONCE = 2**12


class _Task(NamedTuple):
    clip: Clip
    seeking: Seeking
    times_s: list[Fraction]


def videos_to_sample(listing: Listing, workers: Workers, tolerance: float) -> dict[int, Seeking]:
    """By their place in the listing: those for which that is quicker than reading them whole."""
    if any(entry.in_memory or is_pipe(entry.path) for entry in listing.files):
        return {}
    entries = [replace(entry, path=entry.path.absolute()) for entry in listing.files]
    with closing(workers.map(_seeking_of, entries)) as probed:
        videos = {file: own for file, own in enumerate(probed) if own}
    if whole := [
        entry.path.name
        for file, entry in enumerate(listing.files)
        if file not in videos and effort_of(entry) > _SLOW_TO_READ_BYTES
    ]:
        notice(
            f"{names_text(whole)} must be read whole; --tolerance samples only intact MP4, MOV "
            "and Matroska files, and not under --frames"
        )
    screen_s = {file: listing.screen_s(file, own.seconds, False) for file, own in videos.items()}
    total_s = sum(screen_s.values())
    usual_samples = max(1 / tolerance**2, _first_samples(tolerance))  # Roughly, for footage.

    def frames_saved(file: int) -> float:
        samples = max(2, usual_samples * screen_s[file] / total_s)
        own = videos[file]
        return own.frames - samples * (own.key_interval_frames / 2 + _SEEKING_FRAMES)

    videos = {
        file: own for file, own in videos.items() if screen_s[file] and frames_saved(file) > 0
    }
    # All or none, since looking for each would read megabytes of every file in a large library.
    return {} if workers.has_cached(listing.files[file] for file in videos) else videos


def sample_into(
    totals: Totals, listing: Listing, videos: dict[int, Seeking], workers: Workers, tolerance: float
) -> float | None:
    """Measures the other files exactly, then samples `videos`, and returns the bound reached.

    A video in which a sample fails is read whole too, which skips it if it is damaged. The result
    is None if that leaves nothing to sample.
    """
    videos, exact = dict(videos), [file for file in range(len(listing.files)) if file not in videos]
    while True:
        with closing(workers.measure([listing.files[file] for file in exact])) as outcomes:
            for file in exact:
                totals.add(file, next(outcomes))
        if not videos:
            return None
        sampler = _Sampler(listing, videos, totals.on_time.shape)
        share = float(sampler.screen_s / (sampler.screen_s + totals.screen_s))
        bound = sampler.sample_until(tolerance / share, workers)
        if not (exact := sorted(sampler.failed)):
            sampler.add_to(totals)
            return bound * share
        videos = {file: own for file, own in videos.items() if file not in sampler.failed}
        del sampler


def bound_of(batch_sums: Map, samples: int) -> float:
    """How far the mean of all batches may be off at any mirror, in 95 runs of 100.

    This is the Gaussian multiplier bootstrap, which keeps the way that mirrors move together: a
    million of them that follow one picture count as far fewer.
    """
    batches = len(batch_sums)
    multipliers = np.random.default_rng(_SEED).standard_normal((_RESAMPLINGS, batches), np.float32)
    multipliers -= multipliers.mean(axis=1, keepdims=True)  # The same as centering the batches.
    flat, largest = batch_sums.reshape(batches, -1), np.zeros(_RESAMPLINGS, np.float32)
    for first in range(0, flat.shape[1], _MIRRORS_AT_ONCE):
        errors = multipliers @ flat[:, first : first + _MIRRORS_AT_ONCE]
        largest = np.maximum(largest, np.abs(errors, out=errors).max(axis=1))
    scatter = float(np.quantile(largest, 0.95)) * math.sqrt(batches / (batches - 1))
    return (_CAUTION * scatter + _UNSEEN_SAMPLES) / samples


def _first_samples(tolerance: float) -> float:
    return max(_FIRST_SAMPLES_A_TOLERANCE / tolerance, 2 * _BATCHES)


class _Sampler:
    def __init__(
        self, listing: Listing, videos: dict[int, Seeking], shape: tuple[int, ...]
    ) -> None:
        self._listing, self._videos = listing, videos
        each_s = [listing.screen_s(file, own.seconds, False) for file, own in videos.items()]
        self.screen_s = sum(each_s, Fraction(0))
        self._edges = np.array([0, *(float(own / self.screen_s) for own in accumulate(each_s))])
        self._random = np.random.default_rng(_SEED)
        self._batch_sums, self._samples = np.zeros((_BATCHES, *shape), np.float32), 0
        self._spool = Spool()
        self._taken: defaultdict[int, list[tuple[Measurement, int]]] = defaultdict(list)
        """For each file: what each task found, and where its coarse map is in the spool."""
        self.failed: set[int] = set()

    def sample_until(self, tolerance: float, workers: Workers) -> float:
        """Returns the bound. It gives up after a round in which any file failed."""
        progress, wanted = progress_callback(), _first_samples(tolerance)
        expected = max(wanted, 1 / tolerance**2)
        while True:
            each_batch = math.ceil((wanted - self._samples) / _BATCHES)
            for count, _ in enumerate(self._sample(each_batch, workers)):
                progress(self._samples, expected, self._samples)
                if count % _TASKS_BETWEEN_RELEASES == 0:
                    release_freed_memory()
            if self.failed:
                return math.inf
            if (bound := bound_of(self._batch_sums, self._samples)) <= tolerance:
                return bound
            least, most = (self._samples * growth for growth in _GROWTH)
            expected = max(least, self._samples * (bound / tolerance) ** 2)
            wanted = min(expected, most)

    def add_to(self, totals: Totals) -> None:
        """A file's own figures come from coarse maps. One with no sample is taken as typical."""
        mean = DutyMap(np.minimum(self._batch_sums.sum(axis=0, dtype=float) / self._samples, 1))
        totals.on_time.add(mean, self.screen_s)
        typical = totals.file_maps.spool.append(coarse_map(mean)), mean.spread()
        shapes = {
            shape
            for taken in self._taken.values()
            for own, _ in taken
            for shape in own.picture_shapes
        }
        for file, video in self._videos.items():
            taken, path = self._taken[file], str(self._listing.files[file].path)
            counts = [measured.frames for measured, _ in taken]
            map_index, spread = typical
            if taken:
                maps = (np.frombuffer(self._spool[index], np.uint8) for _, index in taken)
                coarse = sum(map(np.multiply, maps, np.divide(counts, sum(counts))))
                map_index = totals.file_maps.spool.append(bytes(np.rint(coarse).astype(np.uint8)))
                spread = DutyMap(np.asarray(coarse), 255).spread()
            # Hoeffding's inequality, at 95%.
            error = min(1, math.sqrt(math.log(2 / 0.05) / 2 / max(sum(counts), 1)))
            row = FileDuty(path, "sampled", sum(counts), float(video.seconds), 0, *spread, error)
            whole = Measurement(video.frames, round(video.seconds * NS_PER_S))
            whole.picture_shapes = set() if taken else shapes
            for measured, _ in taken:
                whole = whole.with_findings_of(measured)
            screen_s = self._listing.screen_s(file, video.seconds, False)
            totals.add_row(file, row, whole, screen_s, map_index)

    def _sample(self, each_batch: int, workers: Workers) -> Iterator[None]:
        """Takes so many more samples for each batch, and yields as they come in."""
        drawn = list(self._drawn(each_batch))
        with closing(workers.map(_take_samples, [task for _, _, task in drawn])) as results:
            for (file, batches, _), result in zip(drawn, results, strict=True):
                if not result:
                    self.failed.add(file)
                    continue
                measured, maps = result
                coarse = np.float32(0)
                for batch, (numerators, denominator) in zip(batches, maps, strict=True):
                    on = np.divide(numerators, denominator, dtype=np.float32)
                    self._batch_sums[batch] += on
                    coarse += thinned(on)
                index = self._spool.append(coarse_map(DutyMap(np.asarray(coarse), len(maps))))
                self._taken[file].append((measured, index))
                self._samples += len(maps)
                yield

    def _drawn(self, each_batch: int) -> Iterable[tuple[int, Map, _Task]]:
        """A file, the batch of each of some samples in it, and the task of taking those."""
        strata = np.arange(each_batch)[:, None]
        places = ((strata + self._random.random((each_batch, _BATCHES))) / each_batch).ravel()
        order = places.argsort()
        places, batches = places[order], order % _BATCHES
        firsts = [*places.searchsorted(self._edges[:-1]), len(places)]
        for number, (file, video) in enumerate(self._videos.items()):
            entry, (start, end) = self._listing.files[file], self._edges[number : number + 2]
            clip = entry.clip._replace(path=entry.path.absolute())
            for first in range(firsts[number], firsts[number + 1], _SAMPLES_A_TASK):
                own = slice(first, min(first + _SAMPLES_A_TASK, firsts[number + 1]))
                shares = (places[own] - start) / (end - start)
                times_s = [video.seconds * Fraction(int(share * 2**40), 2**40) for share in shares]
                yield file, batches[own], _Task(clip, video, times_s)


# These two run on the workers. What fails in them is read whole, which then says why.
def _seeking_of(meter: Meter, entry: Entry) -> Seeking | None:
    try:
        if entry.problem or is_named_as_still(entry.path) or is_dump(entry.path):
            return None
        source = meter.open(entry.clip, {})
        return selected_seeking(source, meter.selection(entry.clip, source))
    except Exception as error:
        blame_file(error, entry.path)
        return None


def _take_samples(meter: Meter, task: _Task) -> tuple[Measurement, list[DutyMap]] | None:
    measured, maps = Measurement(len(task.times_s), 0), []
    try:
        source = meter.open(task.clip, measured.notices)
        frames = frames_at(source, meter.selection(task.clip, source), task.seeking, task.times_s)
        for frame in meter.jobs(frames):
            [job] = frame.content
            maps.append(meter.levels_of(job).duty_map(meter.request.shares))
            measured.picture_shapes.add(shape_of(job.picture))
    except Exception as error:
        blame_file(error, task.clip.path)
        return None
    measured.used_options = source.context.used_options
    measured.decoded_on = source.context.decoded_on
    return measured, maps
