"""A tank's demand or inflow to come: the station file's pattern, corrected by what the station has measured.

Each hour's flow follows from the tank's water balance. Its error is shared among three corrections that add up: one for
that hour of the day, one for that day of the week, and one that fades within hours, for the weather or a burst.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from itertools import pairwise

from controller.model.point import HOUR
from controller.model.tank import Tank, second_of_day
from controller.model.timetable import mean_flows
from controller.signals.image import ProcessImage, TankLevel

# Shares of an hour's error that each correction takes up. The first days count for more: the file may be a guess.
_HOURLY_GAIN, _WEEKDAY_GAIN, _PASSING_GAIN = 0.15, 0.02, 0.2
_PASSES = 6 * HOUR  # time constant of the fading
_LEAST_SEEN = 0.5 * HOUR
LONGEST_GAP = 300.0  # s between two cycles; over a longer one, nobody knows what was pumped
_BRIM = 0.01  # share of a tank's height; past it, water may be spilling or going short unseen


@dataclass
class History:
    """Kept across restarts. Corrections are m3/s."""

    pattern: list[float] = field(default_factory=list)  # the file's, to which they apply
    hourly: list[float] = field(default_factory=lambda: [0.0] * 24)
    days_seen: list[int] = field(default_factory=lambda: [0] * 24)  # of each hour
    weekday: list[float] = field(default_factory=lambda: [0.0] * 7)
    passing: float = 0.0
    passing_at: float = 0.0  # POSIX time

    def passing_by(self, instant: float) -> float:
        return self.passing * math.exp(-max(instant - self.passing_at, 0.0) / _PASSES)

    def lasting(self, clock: datetime) -> float:
        return self.hourly[clock.hour] + self.weekday[clock.weekday()]

    def learn(self, clock: datetime, excess: float) -> None:
        """In the hour that holds `clock`, the flow was `excess` above the file's pattern."""
        hour, instant = clock.hour, clock.timestamp()
        error, passing = excess - self.lasting(clock), self.passing_by(instant)
        self.passing, self.passing_at = passing + _PASSING_GAIN * (error - passing), instant
        self.days_seen[hour] += 1
        self.hourly[hour] += max(_HOURLY_GAIN, 1 / (self.days_seen[hour] + 1)) * error
        if self.days_seen[hour] > 3:  # until then, an error is more likely the pattern's than the weekday's
            self.weekday[clock.weekday()] += _WEEKDAY_GAIN * error


def history_for(tank: Tank, kept: History | None) -> History:
    """What was kept, unless the file's pattern has been edited since."""
    pattern = [tank.exchange.base * share for share in tank.exchange.pattern]
    whole = kept and (len(kept.hourly), len(kept.days_seen), len(kept.weekday)) == (24, 24, 7)
    return kept if kept and whole and kept.pattern == pattern else History(pattern)


def forecast(tank: Tank, history: History, instants: Sequence[float], zone: tzinfo) -> list[float]:
    """The mean flow from each instant to the next, for steps of an hour or less."""
    middles = [(start + end) / 2 for start, end in pairwise(instants)]
    return [
        max(usual + history.lasting(datetime.fromtimestamp(middle, zone)) + history.passing_by(middle), 0.0)
        for usual, middle in zip(mean_flows(tank.exchange, instants, zone), middles, strict=True)
    ]


class Balance:
    """Measures a tank's own flow, hour by hour, as what was pumped less what the level shows."""

    def __init__(self, tank: Tank, history: History, *, is_source: bool) -> None:
        self._tank, self._history, self._fills = tank, history, -1 if is_source else 1
        self._before: tuple[datetime, float | None] | None = None  # the last cycle's clock, and the m3 in the tank
        self._excess = self._seconds = 0.0  # m3 above the pattern in this hour, and for how long it was watched

    def observe(self, image: ProcessImage, level: TankLevel | None) -> None:
        tank, volume = self._tank, None
        if level and level.reading is not None and _BRIM < level.reading / tank.height < 1 - _BRIM:
            volume = tank.volume(level.reading)
        before, self._before = self._before, (image.clock, volume)
        if before is None:
            return
        clock, held = before
        if volume is not None and held is not None and image.flow is not None and image.elapsed <= LONGEST_GAP:
            beyond_pattern = image.flow - tank.exchange.at(second_of_day(clock))
            self._excess += beyond_pattern * image.elapsed - self._fills * (volume - held)
            self._seconds += image.elapsed
        if image.clock.hour != clock.hour:
            if self._seconds >= _LEAST_SEEN:
                self._history.learn(clock, self._excess / self._seconds)
            self._excess = self._seconds = 0.0
