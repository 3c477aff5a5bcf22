"""The one place where a picture becomes work for a backend."""

from functools import lru_cache, partial

from dmdplanes.model.settings import Settings

from .backends.base import Job
from .picture import Picture
from .plan import make_plan
from .plan.canvas import light_stages

_PLANS_KEPT = 8


class Planner:
    """Makes a plan for each kind of picture, and keeps the recent ones. Threads may share it."""

    def __init__(self, settings: Settings) -> None:
        self._plan_for = lru_cache(_PLANS_KEPT)(partial(make_plan, settings))
        # A stage may set the colors of a gray picture apart.
        self._needs_color = not settings.mono and any(light_stages(settings))

    def job(self, picture: Picture, frame_index: int = 0, as_residuals: bool = False) -> Job:
        picture = picture.in_color() if self._needs_color else picture
        plan = self._plan_for(picture.format, picture.adjustments)
        return Job(plan, picture, frame_index, as_residuals)
