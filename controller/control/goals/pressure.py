"""The `pressure` goal: a fixed pressure or a zone's system curve, with sleep and wake.

Outlets pass flow by the square root of the pressure, so the flow that they would take at the set pressure follows from
one reading of each, less what a vessel is taking up. The pumps are set for that duty from their curves; the trim takes
up what the curves get wrong, and a push in proportion to the error hurries the vessel along.
"""

import math
from enum import Enum, auto

from controller.control.goals.duty import SHORT, Duty, HeadCurve, Ids, Kit
from controller.model.point import HOUR
from controller.model.tank import second_of_day
from controller.model.water import WEIGHT
from controller.protection.table import NO_FLOW
from controller.signals.image import ProcessImage
from controller.signals.timers import Timers, weight

_BOOST_LASTS = 15.0  # s at the most
_MOST_GAIN = 4.0  # by which the pressure is ever taken to be short
_SMOOTHS = 3.0  # s, of the pressure
_RECOVERS = 8.0  # s: the lag that the push aims for
_MOST_PUSH = 2.0  # metres of head for each metre of error
_NOISE = 0.015  # of the pressure, from one reading to the next
_WATERLOGGED_FOR = 6 * HOUR
_TO_DELIVER = 12.0  # s from waking
_BAR = 1e5


class Phase(Enum):
    HOLDING = auto()
    BOOSTING = auto()
    ASLEEP = auto()


class PressureGoal:
    def __init__(self, kit: Kit) -> None:
        station = kit.station
        self.phase = Phase.HOLDING
        self._station, self._settings, self._trim = station, kit.settings, kit.trim
        self._control = station.control
        gauge = station.wiring.sensors.get("discharge_pressure")
        self._elevation = gauge.elevation if gauge else 0.0
        self._demand: float | None = None  # at the set pressure, smoothed
        self._smoothed: float | None = None  # the pressure, as head
        self._pumped = 0.0  # smoothed in step with it
        self._compliance, self._waterlogged_until = 0.0, -math.inf
        self._last = (math.inf, 0.0)  # pressure and flow
        self._timers = Timers()
        self._smallest = min((pump.performance for pump in station.pumps), key=lambda curves: curves.flow_range[0])

    def duty(self, image: ProcessImage, available: Ids) -> Duty | None:
        turning = any(pump.estimated_speed for pump in image.pumps.values())
        pressure, blind = self._pressure(image), ""
        if pressure is None:
            if turning:
                return None
            pressure = 0.0  # with no way to know, the safe side for the customers is to run
        if image.pressure is None:
            blind = ", by the pumps' curves while the pressure sensor is out"
        target, name = self._target(image)
        demand, smoothed = self._outflow(image, pressure)
        demand *= math.sqrt(min(target / max(smoothed, 1e-6), _MOST_GAIN))
        if self._demand is None or not (turning or self._compliance):
            self._demand = demand
        self._demand += weight(image.elapsed, self._trim.time_constant) * (demand - self._demand)

        self._sleep_or_wake(image, pressure, target, turning)
        boosted = target * (1 + self._control.sleep.boost * (self.phase is Phase.BOOSTING))
        curve = HeadCurve(boosted + self._elevation - image.levels.source + self._trim.head)
        if self.phase is Phase.ASLEEP:
            return Duty(0.0, curve, "Asleep: there is almost no demand, and the pressure holds.")
        if self.phase is Phase.BOOSTING:
            return Duty(max(self._demand, 1e-6), curve, "Raising the pressure before sleeping.")
        reason = f"Holding {target * WEIGHT / _BAR:.2f} bar{name} at {self._demand * HOUR:,.0f} m3/h{blind}."
        unmet = None
        if image.pressure is not None and pressure < SHORT * target:
            unmet = (
                f"The pressure is {image.pressure / _BAR:.2f} bar, against a set-point of {target * WEIGHT / _BAR:.2f}."
            )
        return Duty(max(self._demand, 1e-6), curve, reason, push=self._push(image, target, smoothed), unmet=unmet)

    def zone(self, image: ProcessImage) -> str | None:
        """The operator's choice, or else the schedule's."""
        turns = sorted(self._control.zone_schedule, key=lambda turn: turn.start)
        if self._settings.zone in self._control.zones or not turns:
            return self._settings.zone if self._settings.zone in self._control.zones else None
        second = second_of_day(image.clock)
        return next((turn.zone for turn in reversed(turns) if turn.start <= second), turns[-1].zone)

    def _outflow(self, image: ProcessImage, pressure: float) -> tuple[float, float]:
        """What the outlets are passing, and at what pressure."""
        compliance = self._compliance = self._vessel(image, pressure)
        if not compliance or self._smoothed is None or not image.elapsed or image.pressure is None:
            self._pumped, self._smoothed = image.estimated_flow, pressure
            return image.estimated_flow, pressure
        step = weight(image.elapsed, _SMOOTHS)
        risen = step * (pressure - self._smoothed)
        self._smoothed += risen
        self._pumped += step * (image.estimated_flow - self._pumped)
        return max(self._pumped - compliance * risen / image.elapsed, 0.0), self._smoothed

    def _vessel(self, image: ProcessImage, pressure: float) -> float:
        """Its compliance; none for a while after the pressure has risen faster than the pumps could have filled it."""
        compliance = self._station.hydraulics.system.compliance
        (before, flow), self._last = self._last, (pressure, image.estimated_flow)
        if compliance * (pressure - (1 + _NOISE) * before) > 2 * max(flow, image.estimated_flow) * image.elapsed:
            self._waterlogged_until = image.now + _WATERLOGGED_FOR
        return compliance if image.now >= self._waterlogged_until else 0.0

    def _push(self, image: ProcessImage, target: float, pressure: float) -> float:
        """A gain of k divides the linear model's lag by 1 + k. It holds no state, so it cannot wind up."""
        if not self._compliance or image.pressure is None:
            return 0.0
        gain = min(max(self._trim.lag / max(_RECOVERS, 2 * image.period) - 1, 0.0), _MOST_PUSH)
        return min(max(gain * (target - pressure), -0.05 * target), 0.1 * target)

    def _pressure(self, image: ProcessImage) -> float | None:
        """As head at the sensor."""
        if image.pressure is not None:
            return image.pressure / WEIGHT
        self._trim.fall_back()
        if image.curve_head is None:
            return None
        return image.curve_head - self._trim.head + image.levels.source - self._elevation

    def _target(self, image: ProcessImage) -> tuple[float, str]:
        """The set pressure as head at the sensor, and its name."""
        flow, system, zone = self._demand or 0.0, self._station.hydraulics.system, self.zone(image)
        setting = self._control.pressure if self._settings.pressure is None else self._settings.pressure
        if zone and self._settings.pressure is None:
            own = self._control.zones[zone]
            friction = own.friction.resistance * flow * flow if own.friction else 0.0
            return own.static_head + friction - self._elevation, f" for the zone {zone}"
        if isinstance(setting, float):
            return setting / WEIGHT, ""
        return system.static_head + system.friction(flow) - self._elevation, " on the system curve"

    def _sleep_or_wake(self, image: ProcessImage, pressure: float, target: float, turning: bool) -> None:
        sleep, now = self._control.sleep, image.now
        idle = image.estimated_flow < self._sleeps_below(target - image.levels.source) and image.pressure is not None
        drains = (self._demand or 0.0) / self._compliance if self._compliance and not turning else 0.0
        held = pressure - drains * _TO_DELIVER >= target * (1 - sleep.wake)
        due = self._timers.lasted("idle", idle and held and self.phase is Phase.HOLDING, now, sleep.after)
        boosted = self._timers.lasted("boost", self.phase is Phase.BOOSTING, now, _BOOST_LASTS)
        if not held or image.pressure is None:
            self.phase = Phase.HOLDING
        elif not turning or (
            self.phase is Phase.BOOSTING and (boosted or pressure >= target * (1 + 0.9 * sleep.boost))
        ):
            self.phase = Phase.ASLEEP
        elif due:
            self.phase = Phase.BOOSTING

    def _sleeps_below(self, head: float) -> float:
        """With no vessel a stop cuts the supply at once, so it waits until the guard is close to stopping the pump."""
        if self._control.sleep.below is not None:
            return self._control.sleep.below
        curves = self._smallest
        least = max(curves.flow_range[0], 0.1 * curves.bep_flow)
        least *= math.sqrt(max(head, 0.0) / curves.head(least, 1.0))
        return least if self._station.hydraulics.system.compliance else 1.2 * NO_FLOW * least
