"""A summary's facts in plain words, for the terminal and the report alike.

A figure to act on is rounded toward safety, so that following it gives what it promises. A flag
stands only in parentheses, so that a sentence reads as well `without_flags`.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from dmdplanes.duty.settings import HOURS_A_DAY, DutySettings
from dmdplanes.model.devices import Device
from dmdplanes.model.thermal.checks import INCOMPLETE, NEEDS_CURVE, OVER, SLACK, UNDER, WITHIN
from dmdplanes.model.thermal.limits import Thermal, shown_margin_c
from dmdplanes.system.messages import count_text, duty_text, limit_text, share_text, time_text

from .changes import COVER, GRAY_BARS, OVERLAY_GAIN, change_text
from .records import Against, Change, Outcome, Summary
from .remedies import AS_IT_IS, COMPENSATE, IDLE, REMEDIES, IdleTime, Remedy, meets_goal


def without_flags(sentence: str) -> str:
    return re.sub(r" \((without )?--[^)]*\)", "", sentence)


def band_text(within_on: float, joined_by: str = "to") -> str:
    return f"{duty_text(1 - within_on)} {joined_by} {duty_text(within_on)}"


def points_text(share: float) -> str:
    """An error or a change in duty, rounded up."""
    return f"{math.ceil(1000 * share - 1e-6) / 10:.1f} points"


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


@dataclass(frozen=True)
class Wording:
    summary: Summary
    settings: DutySettings

    def outcome(self, remedy: Remedy) -> Outcome | None:
        return next((own for own in self.summary.remedies if own.name == remedy.name), None)

    @property
    def now(self) -> Outcome:
        now = self.outcome(AS_IT_IS)
        assert now
        return now

    @property
    def has_curve(self) -> bool:
        return self.now.limit_c is not None

    @property
    def goal(self) -> str:
        """What the advice is for, to follow the word `to`."""
        if not self.has_curve:
            return f"keep every mirror between {band_text(self.summary.within_on, 'and')}"
        margin_c = self.settings.margin_c
        return f"stay {margin_c:g} C under the curve" if margin_c else "meet the curve"

    def finding(self, has_dark_wedges: bool) -> list[str]:
        """The headline first: what is missing, or the verdict, or what marks this content."""
        summary, sentences = self.summary, []
        if summary.skipped:
            sentences.append(self._missing())
        if summary.thermal:
            sentences.append(self._verdict(summary.thermal))
        sentences += self._marks(has_dark_wedges)
        if summary.against:
            sentences.append(self._since(summary.against))
        if summary.max_error:
            sentences.append(
                f"This is a sample: with 95% confidence, no mirror is off by more than "
                f"{points_text(summary.max_error)}. The verdict counts that against the content."
            )
        elif summary.estimate:
            sentences.append(
                "This is an estimate: key frames may miss the worst mirror. Confirm it with a "
                "full run (without --quick)."
            )
        return sentences

    def _missing(self) -> str:
        summary, share = self.summary, self.summary.skipped_share
        files = count_text(len(summary.skipped), "file")
        if share is None or share == 1:
            return f"Incomplete: {files} could not be read; how much time is missing is not known."
        if not share:
            return f"Incomplete: {files} could not be read."
        whole_s = summary.duration_s / (1 - share)
        return (
            f"Incomplete: {share_text(share)} of the schedule could not be read; that is "
            f"{time_text(share * whole_s)} of {time_text(whole_s)}, in {files}."
        )

    def _verdict(self, heat: Thermal) -> str:
        if self.summary.skipped:
            verdict = "" if heat.verdict in (INCOMPLETE, NEEDS_CURVE) else f" ({heat.verdict})"
            return f"For the rest alone{verdict}, {heat.reason}."
        if heat.verdict == WITHIN and not self.summary.passes_check:
            margin = f"{self.settings.margin_c:g} C"
            return f"Short of the {margin} margin: {heat.reason}."
        verdict = f"{heat.verdict.capitalize()}: {heat.reason}"
        if heat.verdict == WITHIN and heat.limit_c is not None:
            shown_c = shown_margin_c(heat.array_c, heat.limit_c)
            if shown_c < self.settings.margin_c:
                verdict += f". Before rounding, the margin is {heat.margin_c:.2f} C"
        return f"{verdict}."

    def _marks(self, has_dark_wedges: bool) -> Iterator[str]:
        summary, bars = self.summary, self.summary.bars
        worst = f"he worst mirror is at {duty_text(summary.worst_on)}"
        worst = f"In what was read, t{worst}" if summary.skipped else f"T{worst}"
        if has_dark_wedges and summary.beyond_share:
            yield f"{worst}, in the wedges that keystone correction leaves dark."
        elif bars and bars.min_on == summary.worst_on:
            yield f"{worst}, in black bars that cover {share_text(bars.mirror_share)} of the array."
        elif any(
            own.name == OVERLAY_GAIN.name and own.max_on < summary.worst_on - 0.01
            for own in summary.changes
        ):
            yield f"{worst}, under the overlay."
        elif summary.beyond_share or summary.skipped or self.has_curve:
            yield f"{worst}, and the mean at {duty_text(summary.mean_on)}."
        else:
            band, worst = band_text(summary.within_on), duty_text(summary.worst_on)
            yield f"Every mirror stays within {band}. The worst is at {worst}."
        if meets_goal(self.now, self.settings):
            return
        if bright := summary.bright_share:  # Rare in video, and so a sign of something static.
            share, most = capitalized(share_text(bright)), duty_text(summary.max_on)
            yield f"{share} of the mirrors are too bright, up to {most}."
        if (off := summary.nearly_off_share) and not bars:
            yield f"{capitalized(share_text(off))} of the mirrors are off over 95% of the time."

    def _since(self, earlier: Against) -> str:
        verdict = self.verdict_text(earlier)
        verdict = "passed" if verdict == WITHIN and self.summary.skipped else f"said {verdict!r}"
        margin = "" if earlier.margin_c is None else f" and a margin of {earlier.margin_c:+.1f} C"
        return (
            f"The earlier report {verdict}, with the worst mirror at {duty_text(earlier.worst_on)}"
            f"{margin}. The largest change in any mirror is {points_text(earlier.max_change)}."
        )

    def verdict_text(self, own: Outcome | Against) -> str:
        """With no temperature, the verdict is on the aim."""
        if own.verdict == WITHIN and own.passes_check is False:
            return "short of the margin"
        if own.verdict:
            return own.verdict
        if own.beyond_share:
            return "misses the aim"
        return INCOMPLETE if own.passes_check is False else "meets the aim"

    def mean_text(self) -> str:
        summary, mean = self.summary, f"{duty_text(self.summary.mean_on)} on/off"
        if not (error := summary.mean_on_error or summary.max_error):
            return mean
        source = "a sample" if summary.max_error else "key frames"
        return f"{mean}, an estimate from {source}, give or take {points_text(error)}"

    def longest_text(self, seconds: float | None) -> str:
        if seconds is None:
            return "not known from a sample"
        return "at most " * (self.summary.longest_is_bound and seconds > 0) + time_text(seconds)

    def pattern_time_text(self) -> str:
        summary = self.summary
        if summary.spare_h:
            return f"{time_text(3600 * summary.spare_h)} a day"
        seconds, content = map(time_text, (summary.compensation_s or 0, summary.duration_s))
        return f"{seconds} for each {content} of content"

    def label(self, outcome: Outcome) -> str:
        if isinstance(outcome, Change):
            return change_text(outcome)
        if (remedy := REMEDIES[outcome.name]) is AS_IT_IS:
            return remedy.label
        more = " more" * bool(remedy is IDLE and self.settings.idle)
        return f"{remedy.label} for {time_text(3600 * float(self.settings.spare_hours))}{more}"

    def table(self) -> list[list[str]]:
        """A heading, then a row for each remedy and each change."""
        summary, heat = self.summary, self.summary.thermal
        outside = "may be outside" if summary.max_error else "outside"
        heading = ["remedy", "worst duty", f"{outside} {band_text(summary.within_on)}", "verdict"]
        rows = [heading + ["array may reach", "margin"] * self.has_curve]
        for own in [*summary.remedies, *summary.changes]:
            row = [self.label(own), duty_text(own.worst_on), share_text(own.beyond_share)]
            row.append(self.verdict_text(own))
            if heat and own.limit_c is not None:
                margin_c = math.copysign(
                    shown_margin_c(heat.array_c, own.limit_c), own.limit_c + SLACK - heat.array_c
                )
                row += [limit_text(own.limit_c), f"{margin_c:+.1f} C"]
            rows.append(row)
        return rows

    def advice(self, device: Device, idle: IdleTime | None, has_dark_wedges: bool) -> list[str]:
        """What should change. `idle` is what meets the curve if there is one, and else the aim."""
        summary, steps = self.summary, []
        if summary.skipped:
            steps.append(
                "Restore the files that could not be read, or take them off the schedule, and run "
                "this again. Until then, every figure leaves them out."
            )
        steps += self._temperature_advice(summary.thermal, device) if summary.thermal else []
        if not meets_goal(self.now, self.settings):
            ways = [self._idle_advice(idle), *self._compensation_advice()]
            steps += ways if idle and idle.fits else reversed(ways)  # What works comes first.
            steps += [self._cooling_advice()] if self.has_curve else []
            steps += self._content_advice(has_dark_wedges)
        hint = " For a verdict on the sheet's limits, give a temperature (--array-c)."
        return steps or [f"Nothing needs to change.{'' if summary.thermal else hint}"]

    def _temperature_advice(self, heat: Thermal, device: Device) -> Iterator[str]:
        for check in heat.checks[1:]:
            if check["verdict"] == OVER:
                yield f"Lower the {check['name']}: no change of duty helps there."
        worst, verdict = duty_text(self.summary.worst_on), heat.array_verdict
        any_duty = f"{device.any_duty_max_array_c:g} C, which allows any duty"
        if verdict == UNDER:
            yield f"Warm the array to {device.min_array_c:g} C or more."
        elif verdict == NEEDS_CURVE:
            yield (
                f"Look up {worst} on your data sheet's derating curve, or supply the curve "
                f"(--derating). Or cool the array to {any_duty}."
            )
        elif verdict == OVER and not self.has_curve:
            yield (
                f"Cool the array: to {any_duty}, or to what your derating curve (--derating) "
                f"allows at {worst}."
            )
        elif verdict == WITHIN and not self.has_curve and self.summary.beyond_share:
            yield "At this temperature the sheet allows any duty, so the rest is optional."

    def _idle_advice(self, idle: IdleTime | None) -> str:
        goal, settings = self.goal, self.settings
        if idle is None:
            return f"No idle time would {goal}."
        if idle.hours is None or not settings.hours:
            percent = _percent_at_least(idle.share)
            return f"Idle at 50/50 for {percent} of the powered time (--idle {percent}) to {goal}."
        minutes = math.ceil(idle.hours * 60 - 1e-6)
        time = time_text(60 * minutes)
        if not idle.fits:
            text = f"Idling alone cannot {goal}: that takes {time} a day, more than is left."
            if settings.black:  # The content's hours then do not simply scale.
                return text
            fewer_h = settings.hours * HOURS_A_DAY / (HOURS_A_DAY - idle.spare_hours)
            return f"{text} It would do for {math.floor(fewer_h * 10) / 10:g} h of content a day."
        if (minutes / 60 - idle.hours) / (1 - settings.black) > idle.spare_hours + SLACK:
            return f"Idle at 50/50 for all the time that the day has left to {goal}."
        in_all = " in all" * bool(settings.idle)
        flag = f"{minutes // 60}h{minutes % 60}min".removeprefix("0h").replace("h0min", "h")
        return f"Idle at 50/50 for {time} a day{in_all} (--idle {flag}) to {goal}."

    def _compensation_advice(self) -> list[str]:
        summary = self.summary
        if not summary.compensation_s:
            return []
        pattern = "a compensating pattern (--compensate) and the light off"
        if not (after := self.outcome(COMPENSATE)):
            return [
                f"With {pattern}, looped {self.pattern_time_text()}, every mirror is at 50/50. "
                "Give the hours of content a day (--hours) to fit it to your day."
            ]
        spare = time_text(3600 * float(self.settings.spare_hours))
        return [f"With {pattern}, looped for the spare {spare}, {self._worst_after(after)}."]

    def _worst_after(self, after: Outcome) -> str:
        enough = f"enough to {self.goal}" if meets_goal(after, self.settings) else "not enough"
        return f"the worst mirror is at {duty_text(after.worst_on)}, which is {enough}"

    def _cooling_advice(self) -> str:
        def target(own: Outcome) -> str:
            array, ceramic = (
                None if limit_c is None else limit_text(limit_c - self.settings.margin_c)
                for limit_c in (own.limit_c, own.max_ceramic_c)
            )
            return f"{array} (the ceramic to {ceramic})" if ceramic else str(array)

        text = f"Cooling the array to {target(self.now)} is enough by itself to {self.goal}."
        best = self.outcome(COMPENSATE)
        if best and not meets_goal(best, self.settings):
            text += f" With compensation, {target(best)} will do."
        return text

    def _content_advice(self, has_dark_wedges: bool) -> Iterator[str]:
        """Changes to bars that are not to blame are left to the table, unless they suffice."""
        summary, bars, for_bars = self.summary, self.summary.bars, []
        if has_dark_wedges:
            yield "No content reaches the keystone wedges. Aim the projector squarely to lose them."
        for change in summary.changes:
            options = " ".join(change.options)
            sentence = f"With {change_text(change)} ({options}), {self._worst_after(change)}."
            if change.name not in (COVER.name, GRAY_BARS.name):
                yield sentence
            elif bars or meets_goal(change, self.settings):
                for_bars.append(sentence)
        if bars:
            time = f"Black bars show for {share_text(bars.screen_share)} of the content's time."
            in_files = (
                "Where they are part of the picture, crop the files or paint the bars: a gray of "
                f"half the full light would lift them to {duty_text(bars.min_on_if_gray)}."
            )
            for_bars = [time, *(for_bars or [in_files])]
        if for_bars:
            yield " ".join(for_bars)


def _percent_at_least(share: float) -> str:
    digits = 1 if share < 0.999 else 6
    return f"{math.ceil(share * 10 ** (digits + 2) - 1e-6) / 10**digits:.10g}%"
