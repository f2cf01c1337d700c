"""The `pressure` goal: a fixed pressure or a zone's system curve.

Outlets pass flow by the square root of the pressure, so the flow that they would take at the set pressure follows from
one reading of each, less what a vessel is taking up. The pumps are set for that duty from their curves; the trim takes
up what the curves get wrong, and a push in proportion to the error hurries the vessel along.
"""

import math

from controller.control.goals.duty import SHORT, Duty, HeadCurve, Ids, Kit
from controller.control.goals.set_pressure import SetPressure
from controller.control.goals.sleep import Phase, Sleep
from controller.model.point import HOUR
from controller.model.tank import second_of_day
from controller.model.water import WEIGHT
from controller.signals.image import ProcessImage
from controller.signals.timers import weight

_MOST_GAIN = 4.0  # by which the pressure is ever taken to be short
_LOST, _HELD = 0.5, 0.93  # of the set-point
_SMOOTHS = 3.0  # s, of the pressure
_RECOVERS = 8.0  # s: the lag that the push aims for
_MOST_PUSH = 2.0  # metres of head for each metre of error
_NOISE = 0.03  # of the pressure, from one reading to the next
_SURGE_LASTS = 15.0  # s after a pump has started or stopped
_WATERLOGGED_FOR = 6 * HOUR
_BAR = 1e5
_REASONS = {
    Phase.BOOSTING: "Raising the pressure before sleeping.",
    Phase.PROVING: "Running a pump to prove the pressure sensor, whose reading has not moved.",
}


class PressureGoal:
    def __init__(self, kit: Kit, set_pressure: SetPressure, sleep: Sleep) -> None:
        self._station, self._trim, self._units = kit.station, kit.trim, kit.units
        self._set_pressure, self._sleep = set_pressure, sleep
        self.demand = 0.0  # at the set pressure, smoothed
        self.compliance = kit.station.hydraulics.system.compliance  # of the vessel, while it works
        self._smoothed: float | None = None  # the pressure, as head
        self._pumped = 0.0  # smoothed in step with it
        self._usual: float | None = None  # the demand when the pressure was last held
        self._waterlogged_until = self._lost_at = -math.inf
        self._last = (math.inf, 0.0)  # pressure and flow

    def duty(self, image: ProcessImage, available: Ids) -> Duty | None:
        pressure, phase = self._pressure(image), self._sleep.phase
        if pressure is None:
            if image.turning:
                return self._without_instruments(image)
            pressure = 0.0  # with no way to know, the safe side for the customers is to run
        first, (target, name) = self._smoothed is None, self._set_pressure.head(image, self.demand)
        demand, smoothed = self._outflow(image, pressure)
        demand *= math.sqrt(min(target / max(smoothed, 1e-6), _MOST_GAIN))
        if first or not (image.turning or self.compliance):
            self.demand = demand
        self.demand += weight(image.elapsed, self._trim.time_constant) * (demand - self.demand)
        self.demand = max(self.demand, self._demand_at_start(image, smoothed / max(target, 1e-6)))

        aim = self._sleep.aim(target, image.now)
        curve = HeadCurve(aim + self._set_pressure.elevation - image.levels.source + self._trim.head)
        if phase is Phase.ASLEEP:
            return Duty(0.0, curve, "Asleep: there is almost no demand, and the pressure holds.")
        if phase in _REASONS:
            return Duty(max(self.demand, 1e-6), curve, _REASONS[phase])
        blind = ", by the pumps' curves while the pressure sensor is out" * (image.pressure is None)
        reason = f"Holding {target * WEIGHT / _BAR:.2f} bar{name} at {self.demand * HOUR:,.0f} m3/h{blind}."
        push = self._push(image, target, smoothed)
        unsettled = self._surging(image, _SURGE_LASTS + 2 * self._trim.time_constant) and smoothed > _HELD * target
        unmet = pressure_shortfall(image, target)
        return Duty(max(self.demand, 1e-6), curve, reason, push=push, unmet=unmet, unsettled=unsettled)

    def _without_instruments(self, image: ProcessImage) -> Duty | None:
        """With no gauge or meter, speeds that held the pressure are kept. After a start, it goes by the curves."""
        if self._lost_at == -math.inf:
            return None
        pattern, pumps = self._station.hydraulics.system.demand, self._station.pumps
        usual = pattern.at(second_of_day(image.clock)) if pattern else min(pump.performance.bep_flow for pump in pumps)
        demand = max(self._usual or 0.0, usual, 1e-6)
        head = self._set_pressure.head(image, demand)[0] + self._set_pressure.elevation - image.levels.source
        return Duty(demand, HeadCurve(head + self._trim.head), "Running by the curves: the sensors cannot be read.")

    def _demand_at_start(self, image: ProcessImage, held: float) -> float:
        """A network that has lost its pressure shows no demand. It is taken to be as it last was, for a start."""
        pattern = self._station.hydraulics.system.demand
        if held >= SHORT:
            self._usual, self._lost_at = self.demand, -math.inf
        elif held < _LOST and not image.turning:
            self._lost_at = image.now
            if self._usual is None and pattern:
                self._usual = pattern.at(second_of_day(image.clock))
        starting = image.now - self._lost_at < self._station.control.ramp + 2 * image.period
        return (self._usual or 0.0) * starting

    def _outflow(self, image: ProcessImage, pressure: float) -> tuple[float, float]:
        """What the outlets are passing, and at what pressure."""
        compliance = self.compliance = self._vessel(image, pressure)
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
        # The meter may be damped, so the curves say what the pumps could have given.
        head = self._last[0] + self._set_pressure.elevation - image.levels.source
        pumps = ((unit.pump.performance, image.pumps[name].estimated_speed) for name, unit in self._units.items())
        most = max(image.estimated_flow, sum(curves.flow(head, speed) for curves, speed in pumps if speed))
        (before, flow), self._last = self._last, (pressure, most)
        calm = image.turning and not self._surging(image, _SURGE_LASTS)
        if calm and compliance * (pressure - (1 + _NOISE) * before) > 2 * max(flow, most) * image.elapsed:
            self._waterlogged_until = image.now + _WATERLOGGED_FOR
        return compliance if image.now >= self._waterlogged_until else 0.0

    def _surging(self, image: ProcessImage, within: float) -> bool:
        return any(image.now - unit.since <= within for unit in self._units.values())

    def _push(self, image: ProcessImage, target: float, pressure: float) -> float:
        """A gain of k divides the linear model's lag by 1 + k. It holds no state, so it cannot wind up."""
        if not self.compliance or image.pressure is None:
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
        return image.curve_head - self._trim.head + image.levels.source - self._set_pressure.elevation


def pressure_shortfall(image: ProcessImage, target: float) -> str | None:
    pressure = image.filtered_pressure
    if pressure is None or pressure >= SHORT * target * WEIGHT:
        return None
    return f"The pressure is {pressure / _BAR:.2f} bar, against a set-point of {target * WEIGHT / _BAR:.2f}."
