"""A measured library with all that is said about it, each part worked out when first needed."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dmdplanes.duty.library.result import LibraryDuty

from .against import EarlierReport
from .records import ReportDetails, Summary
from .summary import summarize
from .wording import Wording

if TYPE_CHECKING:  # Regions need OpenCV, which a run without a report does not load.
    from .regions import Regions

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)


@dataclass(frozen=True, eq=False)
class Assessment:
    library: LibraryDuty
    earlier: EarlierReport | None
    command: str
    """That which gives this result."""

    @cached_property
    def summary(self) -> Summary:
        return summarize(self.library, self.earlier)

    @property
    def words(self) -> Wording:
        return Wording(self.summary, self.library.context.duty)

    @cached_property
    def regions(self) -> "Regions":
        from .regions import find_regions

        return find_regions(self.library)

    @cached_property
    def details(self) -> ReportDetails:
        percentiles = np.percentile(self.library.on, _PERCENTILES).tolist()
        by_rank = dict(zip(map(str, _PERCENTILES), percentiles, strict=True))
        return ReportDetails(by_rank, self.regions.described)

    def as_json(self, with_details: bool) -> dict[str, Any]:
        return asdict(self.summary) | (asdict(self.details) if with_details else {})
