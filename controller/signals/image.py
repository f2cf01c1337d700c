"""One moment of the station: what was read, and what follows from it. SI; a figure that is not known is None."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any

from controller.diagnostics.estimation.estimates import Anchor
from controller.diagnostics.estimation.observation import Noise
from controller.model.hydraulics import Levels
from controller.model.point import point_json
from drivers.signals import FieldImage


@dataclass(frozen=True, slots=True)
class Snapshot:
    now: float  # seconds on a clock that never steps
    clock: datetime  # the wall clock, in the station's zone
    period: float  # seconds from one cycle to the next
    field: FieldImage


class FlowSource(StrEnum):
    OWN_METER = "own_meter"  # also the station's, while this pump runs alone
    SHARED_METER = "shared_meter"  # split among the pumps by their curves
    TANK = "tank"  # from speed, head and power, set right by a tank's rate of change at starts and stops
    CURVE = "curve"  # from speed, head and power alone, so it cannot judge the pump


@dataclass(frozen=True, slots=True)
class Calibration:
    """What the estimator has learned that sharpens the figures shown. Control's best guesses do not use it."""

    anchors: Mapping[str, Anchor] = field(default_factory=dict)  # by pump
    measured: frozenset[str] = frozenset()  # pumps whose flow something has measured
    false_meters: frozenset[str] = frozenset()
    noise: Noise = field(default_factory=Noise)


@dataclass(frozen=True, slots=True)
class PumpMeasure:
    """Zeros for a pump that is known to stand still."""

    id: str
    speed: float | None = None
    flow: float | None = None
    head: float | None = None
    shaft: float | None = None
    electrical: float | None = None
    efficiency: float | None = None
    bep_share: float | None = None
    flow_source: FlowSource | None = None
    estimated_speed: float = 0.0  # the best guesses, for control, even where nothing may be shown
    estimated_flow: float = 0.0
    flow_error: float | None = None  # one standard deviation, as a share of `flow`


@dataclass(frozen=True, slots=True)
class TankLevel:
    """`lowest` and `highest` differ from `level` while the sensor is in doubt. All are None if nothing is known."""

    level: float | None = None
    lowest: float | None = None
    highest: float | None = None
    measured: bool = False  # otherwise reckoned from the water pumped, erring toward stopping
    rate: float = 0.0  # m/s, expected from the pumps' flow and the tank's pattern


@dataclass(frozen=True, slots=True)
class ProcessImage:
    now: float
    clock: datetime
    period: float
    elapsed: float  # since the last cycle
    field: FieldImage  # with suspect readings marked
    pumps: Mapping[str, PumpMeasure]  # in the station's order
    source: TankLevel | None  # None without that tank, or with nothing wired to watch it
    delivery: TankLevel | None
    levels: Levels  # the best guess, for the model
    pressure: float | None  # Pa, at the discharge sensor
    head: float | None  # across the pumps, measured
    metered_flow: float | None
    flow: float | None  # the metered flow; at a station with no meter, by the curves
    electrical: float | None
    estimated_flow: float
    curve_head: float | None  # what the curves say the pumps make; None if they are idle or nothing is measured
    settled: bool  # no pump has changed speed or vanished in the last few seconds

    @property
    def shaft(self) -> float | None:
        return total([pump.shaft for pump in self.pumps.values()])

    def sensor(self, name: str) -> float | None:
        """Its value, if it is wired and may be acted on."""
        reading = self.field.sensors.get(name)
        return reading.trusted if reading else None

    def as_json(self) -> dict[str, Any]:
        return point_json(self.flow, self.head, self.shaft, self.electrical, list(self.pumps.values()))


def total(parts: list[float | None]) -> float | None:
    """Unknown if any part is."""
    known = [part for part in parts if part is not None]
    return sum(known) if len(known) == len(parts) else None
