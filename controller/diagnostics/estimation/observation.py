"""What the estimator is fed: the mean of a steady spell of readings. SI; a figure that is not known is NaN."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.model.curve import Floats

# A row is one moment's readings: these columns, then for each pump its speed, shaft power, own flow and own head.
TIME, FLOW, HEAD, RISE, STORED, EXCHANGE, PUMPS = range(7)
PER_PUMP = 4

# How far a sound instrument may be out, as one standard deviation. Averaging does not shrink these.
METER_ACCURACY = 0.005
GAUGE_ACCURACY = 0.005
POWER_ACCURACY = 0.015  # a drive's own figure, taken back through the motor's losses
TANK_ACCURACY = 0.02  # of its area
Z95 = 1.96


class Noise(NamedTuple):
    """The scatter of single readings: one standard deviation, as a share of the reading."""

    flow: float = 0.01
    head: float = 0.01
    power: float = 0.01


class Running(NamedTuple):
    place: int  # in the station's order
    speed: float
    shaft: float = math.nan
    flow: float = math.nan  # by its own meter
    head: float = math.nan  # by its own gauges


@dataclass(frozen=True, slots=True)
class Observation:
    time: float  # at its end
    seconds: float
    samples: int
    running: tuple[Running, ...]
    flow: float = math.nan  # by the station's meter
    head: float = math.nan  # across the pumps
    rise: float = math.nan  # delivery level less source level; NaN where the system curve does not apply
    tank_flow: float = math.nan  # by a tank's rate of change
    tank_flow_error: float = math.nan  # one standard deviation, m3/s
    noise: Noise = field(default_factory=Noise)

    @classmethod
    def of(cls, mean: Sequence[float], time: float, seconds: float, samples: int, noise: Noise) -> "Observation":
        """From the mean of some rows."""
        starts = range(PUMPS, len(mean), PER_PUMP)
        running = tuple(Running(place, *mean[at : at + PER_PUMP]) for place, at in enumerate(starts) if mean[at] > 0)
        return cls(time, seconds, samples, running, mean[FLOW], mean[HEAD], mean[RISE], noise=noise)

    def measures_flow_of(self, pump: Running) -> bool:
        """Whether something other than its own curves speaks for this pump's flow."""
        return known(pump.flow) or known(self.flow) or known(self.tank_flow)

    def error(self, scatter: float, floor: float) -> float:
        """Of a mean, as a share. `floor` is what no averaging removes from one spell to the next."""
        return math.sqrt(scatter * scatter / self.samples + floor * floor)


def known(value: float) -> bool:
    return not math.isnan(value)


def speeds_of(rows: Floats) -> Floats:
    return rows[..., PUMPS::PER_PUMP]


def shafts_of(rows: Floats) -> Floats:
    return rows[..., PUMPS + 1 :: PER_PUMP]


def flows_of(rows: Floats) -> Floats:
    return rows[..., PUMPS + 2 :: PER_PUMP]
