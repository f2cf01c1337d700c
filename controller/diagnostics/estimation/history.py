"""A logged history, fed through the service's own estimator.

    log = Log(times, speeds, shafts, flow=flow, head=head, source_level=level)
    estimator = Estimator(station.hydraulics)
    for day in learn(estimator, station, log):
        ...  # day.pumps and day.main are as known at day.end: a trend, and a step for a progress bar
    estimator.record.pumps["P1"].efficiency_loss  # .value and .uncertainty, or None; no entry if never measured
    estimator.record.main, estimator.record.doubts  # the fitted system curve; flow meters found to have drifted
    learned.relearned(station.hydraulics, estimator.record)  # the curves to dispatch by

Each day's steady rows are sorted into bins of like duty, outliers are dropped, and each bin's mean is one observation.
So the time taken goes with the number of days, and hardly with the number of rows. With no meter, flow comes from a
tank's rate of change at starts and stops.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.diagnostics.coverage import has_system_curve
from controller.diagnostics.estimation import observation as column
from controller.diagnostics.estimation.drawdown import LONGEST_GAP, SPELL, drawdown
from controller.diagnostics.estimation.estimates import MainEstimate, PumpEstimate
from controller.diagnostics.estimation.estimator import Estimator
from controller.diagnostics.estimation.observation import Noise, Observation, flows_of, shafts_of, speeds_of
from controller.model.curve import Floats
from controller.model.point import DAY
from controller.station.station import Station

Flags = NDArray[np.bool_]

_STEADY = 0.02  # of rated speed, from one row to the next
_SPEED_BIN, _RISE_BIN, _FLOW_BIN = 0.03, 0.04, 0.25  # of rated speed, of the pumps' head, and of one pump's flow
_OBSERVATIONS, _LEAST_A_DAY, _MOST_A_DAY = 3000, 8, 60  # the fullest bins are used
_OUTLIER = 5.0  # standard deviations
_TO_DEVIATION = 1.4826  # from a median absolute deviation


@dataclass(frozen=True)
class Log:
    """SI, with NaN for a reading that is not known and None for one that was never logged. Rows are in time order.

    What belongs to the pumps has a column for each, in the station's order.
    """

    times: Floats  # s, on any clock
    speeds: Floats  # shares of rated; 0 for a stopped pump
    shafts: Floats | None = None  # `Powertrain.shaft` turns a column of electrical power into this
    flow: Floats | None = None  # by the station's meter
    head: Floats | None = None  # across the pumps, as measured; without it, the system curve's is used
    source_level: Floats | None = None  # or the suction head, where there is no source tank
    delivery_level: Floats | None = None
    pump_flows: Floats | None = None
    pump_heads: Floats | None = None
    steady: Flags | None = None  # the rows to use; left out, those with no change of speed on either side


@dataclass(frozen=True)
class Day:
    """24 hours of a log, counted from its first row, and what was known at their end."""

    end: float  # the time of its last row
    rows: int
    steady_rows: int  # with a pump running, every speed known, and no start, stop or ramp beside them
    used_rows: int  # of those: not outliers, and in one of the bins that were fed
    pumps: Mapping[str, PumpEstimate]
    main: MainEstimate | None


def learn(estimator: Estimator, station: Station, log: Log) -> Iterator[Day]:
    """Feeds the estimator as it is iterated. Days with no rows are left out."""
    if len(log.times) < 3:
        return
    edges = np.unique(np.searchsorted(log.times, np.arange(log.times[0], log.times[-1] + DAY + 1, DAY))).tolist()
    interval = float(np.median(np.diff(log.times)))
    most = min(max(_OBSERVATIONS // len(edges), _LEAST_A_DAY), _MOST_A_DAY)
    for start, end in pairwise(edges):
        rows = _rows(station, log, slice(start, end))
        steady = _steady(speeds_of(rows)) if log.steady is None else log.steady[start:end]
        steady = steady & (speeds_of(rows) >= 0).all(axis=1)
        pumping = rows[steady & speeds_of(rows).any(axis=1)]
        noise = _noise(pumping)
        binned = list(_binned(station, pumping, interval, noise, most))
        tests = list(_drawdowns(rows[steady], interval, noise, most))
        for seen in sorted(binned + tests, key=lambda seen: seen.time):
            estimator.observe(seen)
        used, record = sum(seen.samples for seen in binned), estimator.record
        yield Day(float(log.times[end - 1]), end - start, len(pumping), used, dict(record.pumps), record.main)


def _rows(station: Station, log: Log, part: slice) -> Floats:
    hydraulics, times = station.hydraulics, log.times[part]

    def taken(values: Floats | None, otherwise: float = math.nan) -> Floats:
        return np.full(times.size, otherwise) if values is None else values[part]

    rows = np.full((times.size, column.PUMPS + column.PER_PUMP * len(station.pumps)), math.nan)
    source = taken(log.source_level, math.nan if hydraulics.source else hydraulics.system.inlet_head)
    delivery = taken(log.delivery_level, math.nan if hydraulics.delivery else 0.0)
    rows[:, column.TIME], rows[:, column.FLOW], rows[:, column.HEAD] = times, taken(log.flow), taken(log.head)
    rows[:, column.RISE] = delivery - source if has_system_curve(station) else math.nan
    rows[:, column.EXCHANGE] = 0.0
    if hydraulics.source and log.source_level is not None:
        rows[:, column.STORED] = -hydraulics.source.volume(source)
    elif hydraulics.delivery:
        rows[:, column.STORED] = hydraulics.delivery.volume(delivery)
    for at, values in enumerate((log.speeds, log.shafts, log.pump_flows, log.pump_heads), column.PUMPS):
        if values is not None:
            rows[:, at :: column.PER_PUMP] = values[part]
    rows[np.isinf(rows)] = math.nan
    return rows


def _steady(speeds: Floats) -> Flags:
    """A row may be a mean over its interval, so one on either side of a change is left out."""
    level = (np.abs(np.diff(speeds, axis=0)) <= _STEADY).all(axis=1)
    return np.asarray(np.append(True, level) & np.append(level, True))


def _noise(rows: Floats) -> Noise:
    """From the differences between neighbouring rows at like speeds: a change of duty is not noise."""
    alike = (np.abs(np.diff(speeds_of(rows), axis=0)) <= 0.003).all(axis=1)

    def scatter(values: Floats) -> float:
        steps = np.diff(np.log(np.where(values > 0, values, np.nan)))[alike]
        steps = np.abs(steps[~np.isnan(steps)])
        if steps.size < 10:
            return Noise().flow
        return max(_TO_DEVIATION * float(np.median(steps)) / math.sqrt(2), 0.001)

    flow = np.fmax(rows[:, column.FLOW], np.fmax.reduce(flows_of(rows), axis=1))
    return Noise(scatter(flow), scatter(rows[:, column.HEAD]), scatter(np.fmax.reduce(shafts_of(rows), axis=1)))


def _binned(station: Station, rows: Floats, interval: float, noise: Noise, most: int) -> Iterator[Observation]:
    """Rows share a bin if their duty is alike and the same readings are known."""
    curves = station.pumps[0].performance
    running = np.repeat(speeds_of(rows) > 0, column.PER_PUMP, axis=1)
    rows[:, column.PUMPS :] = np.where(running, rows[:, column.PUMPS :], 0.0)
    rise = rows[:, column.RISE] / (_RISE_BIN * curves.shut_off_head)
    # Against a system curve, speeds and levels fix the flow. Binning by a noisy reading would bias its mean.
    flow = np.where(np.isnan(rise), rows[:, column.FLOW] / (_FLOW_BIN * curves.bep_flow), 0.0)
    cells = np.column_stack([np.ceil(speeds_of(rows) / _SPEED_BIN), np.round(rise), np.round(flow), np.isnan(rows)])
    keys = np.nan_to_num(cells) @ np.random.default_rng(0).random(cells.shape[1])
    _, bins, counts = np.unique(keys.round(9), return_inverse=True, return_counts=True)
    for at in np.argsort(-counts, kind="stable")[:most]:
        members = _without_outliers(rows[bins == at])
        if len(members) * interval >= 180:
            mean = members.mean(axis=0).tolist()
            yield Observation.of(mean, mean[column.TIME], len(members) * interval, len(members), noise)


def _without_outliers(rows: Floats) -> Floats:
    readings = rows[:, column.FLOW :].copy()
    readings[:, column.RISE - column.FLOW : column.PUMPS - column.FLOW] = 0.0
    readings = readings[:, np.abs(readings).max(axis=0) > 0]
    middle = np.sort(readings, axis=0)[len(rows) // 2]
    misses = np.abs(readings - middle)
    spread = np.maximum(_TO_DEVIATION * np.sort(misses, axis=0)[len(rows) // 2], 0.005 * np.abs(middle))
    return rows.compress((misses <= _OUTLIER * spread).all(axis=1), axis=0)


def _drawdowns(rows: Floats, interval: float, noise: Noise, most: int) -> Iterator[Observation]:
    """At the starts and stops that no meter saw."""
    times, running = rows[:, column.TIME], speeds_of(rows) > 0
    changes = [0, *(np.flatnonzero((running[1:] != running[:-1]).any(axis=1)) + 1).tolist(), len(rows)]
    for first, at, last in zip(changes, changes[1:], changes[2:], strict=False):
        starts = not running[at - 1].any()
        row = rows[at if starts else at - 1]
        metered = column.known(row[column.FLOW]) or not np.isnan(flows_of(row)[speeds_of(row) > 0]).any()
        if metered or (not starts and running[at].any()) or times[at] - times[at - 1] > LONGEST_GAP + interval:
            continue
        before = rows[max(first, int(np.searchsorted(times, times[at - 1] - SPELL))) : at]
        after = rows[at : min(last, int(np.searchsorted(times, times[at] + SPELL)))]
        if seen := drawdown(*(before, after) if starts else (after, before), noise):
            yield seen
            if not (most := most - 1):
                return
