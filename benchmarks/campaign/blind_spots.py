"""Harm that the instruments gave no ground to foresee. It is reported apart, by name, and never dropped.

That a sensor was at fault is no excuse, since most faults can be found out. Each test here is narrow on purpose.
"""

from benchmarks.campaign.checker import Breach
from benchmarks.campaign.days import Day, Restart
from controller.control.operator.commands import Reset
from drivers.signals import FieldImage
from simulator.plant import Plant
from simulator.scenario import SENSOR_FAULTS, Event, Fault

PLAUSIBLE = "the only level sensor lied, and moved no faster than the water could"
VOUCHED = "an operator reset the station while the only level sensor still lied"
OFF_PATTERN = "the level was lost, and the demand or inflow fell under half of its pattern"
UNMETERED = "the level was lost, and the flow meter read low as well"
UNTIMED_REST = "the pumps stopped while the service was down, so their rest was counted from its return"

PLAUSIBLE_LEAP = 0.12  # of a tank's range


class Leaps:
    """How far each level's error has changed faster than the water could have moved, since it was last true."""

    def __init__(self, plant: Plant) -> None:
        self.greatest: dict[str, float] = {}  # shares of the range
        self._plant = plant
        self._last: dict[str, tuple[float, float, float]] = {}  # when, the error, and the leap under way
        self._pumped = sum(pump.performance.flow_range[1] for pump in plant.station.pumps)

    def watch(self, image: FieldImage) -> None:
        plant = self._plant
        for name, storage in (("source_level", plant.source), ("delivery_level", plant.delivery)):
            if not storage or name not in image.sensors or (reading := image.sensors[name].trusted) is None:
                continue
            tank, error = storage.tank, reading - storage.level
            then, before, leap = self._last.get(name, (plant.elapsed, error, 0.0))
            fastest = (self._pumped + 3 * tank.exchange.base * max(tank.exchange.pattern)) / tank.area(storage.level)
            leap = max(leap + abs(error - before) - fastest * (plant.elapsed - then), 0.0)
            self._last[name] = plant.elapsed, error, leap
            lying = any(plant.faults.has(fault, name) for fault in SENSOR_FAULTS)
            share = leap / (tank.level_range[1] - tank.level_range[0])
            self.greatest[name] = max(self.greatest.get(name, 0.0), share) if lying else 0.0


def blind_spot(day: Day, breach: Breach) -> str | None:
    if breach.rule == "low_source":
        return _of_level(day, breach, "source_level", "source_low_float", Fault.INFLOW)
    if breach.rule == "full_delivery":
        return _of_level(day, breach, "delivery_level", "delivery_high_float", Fault.DEMAND)
    if breach.rule in ("low_delivery", "high_source"):
        returns = (at + each.downtime for at, each in day.incidents if isinstance(each, Restart) and each.downtime)
        return UNTIMED_REST if any(0 <= breach.at - at < day.station.control.min_rest for at in returns) else None
    return None


def _of_level(day: Day, breach: Breach, sensor: str, stopping_float: str, exchange: Fault) -> str | None:
    if breach.readings.get(stopping_float):
        return None
    faults = _during(day, sensor, breach.at, breach.at)
    lost = [event.at for event in faults if event.fault in (Fault.STUCK, Fault.FAILED, Fault.SILENT)]
    if lies := [event.at for event in faults if event.fault in (Fault.OFFSET, Fault.GAIN)]:
        if breach.leaps.get(sensor, 0.0) < PLAUSIBLE_LEAP:
            return PLAUSIBLE
        if any(min(lies) < at < breach.at and incident == Reset() for at, incident in day.incidents):
            return VOUCHED
    if lost:
        # Each hour is up to 15 % off its pattern as well.
        if any(event.fault is exchange and event.amount < -0.4 for event in _during(day, None, min(lost), breach.at)):
            return OFF_PATTERN
        if any(event.amount < 0 or event.fault is Fault.STUCK for event in _during(day, "flow", min(lost), breach.at)):
            return UNMETERED
    return None


def _during(day: Day, target: str | None, start: float, end: float) -> list[Event]:
    """The faults of a sensor or its bus, or with no target of the system, in force at some time between these."""
    sensor = day.station.wiring.sensors.get(target)
    targets = (target, sensor.bus) if sensor else (target,)
    return [each for each in day.scenario.events if each.target in targets and start - each.lasts < each.at <= end]
