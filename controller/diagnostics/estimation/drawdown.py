"""A station's flow from a tank's rate of change: the drawdown test, made at every start and stop.

A tank's inflow or demand is not measured, and its pattern is only a forecast. But it changes slowly, so when the pumps
start or stop, the step in the tank's rate of change is their flow.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from controller.diagnostics.estimation.observation import (
    EXCHANGE,
    PER_PUMP,
    PUMPS,
    STORED,
    TIME,
    Noise,
    Observation,
    speeds_of,
)
from controller.model.curve import Floats

SPELL = 900.0  # s on each side of a start or stop, at the most
LONGEST_GAP = 300.0  # s between the two
_LEAST_SAMPLES = 3
_WANDERS = 0.03  # of the inflow or demand in ten minutes: one standard deviation
_SPEED_BAND = 0.05
_USELESS = 0.15  # an error, as a share of the flow


def drawdown(resting: Floats, pumping: Floats, noise: Noise) -> Observation | None:
    """From the rows of two neighbouring spells, in either order. None where they show too little."""
    if min(len(resting), len(pumping)) < _LEAST_SAMPLES or np.ptp(speeds_of(pumping), axis=0).max() > _SPEED_BAND:
        return None
    rest, mean = resting.mean(axis=0), pumping.mean(axis=0)
    (idle_rate, idle_error), (rate, rate_error) = _rate(resting), _rate(pumping)
    wander = _WANDERS * abs(idle_rate) * math.sqrt(abs(mean[TIME] - rest[TIME]) / 600)
    flow = rate - idle_rate
    error = math.hypot(idle_error, rate_error, wander, mean[EXCHANGE] - rest[EXCHANGE], 0.003 * flow)
    if not error < _USELESS * flow:
        return None
    start, end = pumping[[0, -1], TIME].tolist()
    seen = Observation.of(mean.tolist(), end, end - start, len(pumping), noise)
    return replace(seen, tank_flow=flow, tank_flow_error=error)


def _rate(rows: Floats) -> tuple[float, float]:
    """The slope of the stored volume by least squares, and its standard error, widened as Student's t is."""
    times, stored = rows[:, TIME] - rows[:, TIME].mean(), rows[:, STORED] - rows[:, STORED].mean()
    spread, spare = float(times @ times), len(rows) - 2
    slope = float(times @ stored) / spread
    misses = stored - slope * times
    return slope, math.sqrt(float(misses @ misses) / spare / spread) * (1 + 2.5 / spare)


class DrawdownWatch:
    """Makes the test from a live station's rows."""

    def __init__(self) -> None:
        self._pumps: list[bool] = []
        self._rows: deque[list[float]] = deque()  # the latest since the pumps changed
        self._before: list[list[float]] = []  # the last ones before that, while they wait for their test

    def add(self, row: list[float], noise: Noise) -> Observation | None:
        """`row` is from a settled cycle."""
        pumps, rows, seen = [speed > 0 for speed in row[PUMPS::PER_PUMP]], self._rows, None
        broken = bool(rows) and row[TIME] - rows[-1][TIME] > LONGEST_GAP
        changed = broken or pumps != self._pumps
        if self._before and (changed or row[TIME] - rows[0][TIME] > SPELL):
            spells = np.array(self._before), np.array(rows)
            seen, self._before = drawdown(*spells if any(self._pumps) else spells[::-1], noise), []
        if changed:
            self._before = list(rows) if any(pumps) != any(self._pumps) and not broken else []
            self._pumps = pumps
            rows.clear()
        rows.append(row)
        while row[TIME] - rows[0][TIME] > SPELL:
            rows.popleft()
        return seen
