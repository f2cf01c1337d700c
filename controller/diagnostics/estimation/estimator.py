"""The estimator: the condition of each pump and of the main, learned from steady observations.

It is a Kalman filter on the terms of `equations`. Slow change is followed by letting the belief loosen as a pump runs.
An observation that does not fit is set aside as an outlier; if the next does not fit either, `changes` finds the cause.

The service feeds it through `steady`. A logged history goes through the same filter by `history.learn`.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.diagnostics.estimation import observation
from controller.diagnostics.estimation.changes import loosened
from controller.diagnostics.estimation.drift import Doubt, Losses, MeterCheck
from controller.diagnostics.estimation.equations import (
    FIRST_PUMP,
    FRICTION,
    LEAST_FLOW,
    STATIC,
    TERMS,
    Equations,
    Solution,
    slopes,
    slot,
)
from controller.diagnostics.estimation.estimates import Anchor, Figure, MainEstimate, PumpEstimate
from controller.diagnostics.estimation.observation import Observation, Running, known
from controller.diagnostics.estimation.population import OPEN, Population
from controller.model.curve import Floats
from controller.model.hydraulics import Hydraulics
from controller.model.point import HOUR
from controller.model.pump import Pump

# For static head and friction, then for a pump's head loss, efficiency loss and blockage.
_AT_FIRST = (0.02, 0.3), (*OPEN, 0.001)  # standard deviations
_IN_AN_HOUR = (0.0002, 0.005), (0.0008, 0.0015, 0.0001)  # of running
_LOWEST = (-1.5, -1.0), (-0.25, -0.25, -0.05)
_HIGHEST = (1.0, 100.0), (0.7, 1.2, 2.0)

_STANDS_OUT = 3.3  # standard deviations
_NO_OUTLIER = 1800.0  # s: a spell this long needs no second one to confirm it
_FAMILIAR = 300.0  # s
_IN_DOUBT = 0.003  # an error in head loss above that of a pump measured alone
_MAIN = ""  # in place of a pump's id


@dataclass
class EstimatorRecord:
    """Kept across restarts. Pumps go by their ids."""

    curves: dict[str, list[float]] = field(default_factory=dict)  # a few figures of each, in the order of the state
    state: list[float] = field(default_factory=list)
    covariance: list[list[float]] = field(default_factory=list)
    pumps: dict[str, PumpEstimate] = field(default_factory=dict)  # only those whose flow has been measured
    main: MainEstimate | None = None
    baselines: dict[str, Losses] = field(default_factory=dict)  # that an operator has accepted
    doubts: dict[str, Doubt] = field(default_factory=dict)  # by the flow meter's name


class Estimator:
    def __init__(self, hydraulics: Hydraulics, record: EstimatorRecord | None = None) -> None:
        """What was learned against a curve that has since been edited is dropped from `record`."""
        self.record = record or EstimatorRecord()
        self.anchors: dict[str, Anchor] = {}
        self._hydraulics, self._equations = hydraulics, Equations(hydraulics)
        self._ids = [pump.id for pump in hydraulics.pumps]
        self._first, self._hourly, self._lowest, self._highest = (
            np.array(main + pump * len(self._ids)) for main, pump in (_AT_FIRST, _IN_AN_HOUR, _LOWEST, _HIGHEST)
        )
        self._state, self._covariance = np.zeros(self._first.size), np.diag(self._first**2)
        self._meters = MeterCheck(hydraulics, self.record.baselines, self.record.doubts)
        self._population = Population(self._equations.curves)
        self._weighed = self._state, self._covariance
        self._misfits: set[tuple[int, bool]] = set()  # pumps last seen in an outlier, and whether by a tank
        self.recalled = self._recall()

    def observe(self, seen: Observation) -> bool:
        """Learn from it. False if it did not fit what was believed, whether it was then set aside or not."""
        if not seen.running or not (known(seen.head) or known(seen.rise)) or not self._all_flowing(seen):
            return True
        seen = self._screen(seen)
        moving = [*range(FIRST_PUMP), *(slot(pump.place, term) for pump in seen.running for term in range(TERMS))]
        self._covariance[moving, moving] += self._hourly[moving] ** 2 * (seen.seconds / HOUR)
        solution = self._equations.solve(seen, self._state, self._covariance)
        if solution is None:
            return True
        involved = {(pump.place, known(seen.tank_flow)) for pump in seen.running}
        fits = _fits(solution)
        if not fits and not involved & self._misfits and seen.seconds < _NO_OUTLIER:
            self._misfits |= involved
            return False
        self._misfits -= involved
        if solution := solution if fits else self._explain(seen, solution):
            self._believe(seen, solution)
        return fits

    def forget(self, pump: str | None) -> None:
        """Start afresh on a pump, or with None on the main."""
        if pump is None:
            self.record.main = None
        else:
            self.record.pumps.pop(pump, None)
            self.anchors.pop(pump, None)
        terms = self._terms(pump or _MAIN, [_MAIN, *self._ids])
        self._state[terms] = self._covariance[terms, :] = self._covariance[:, terms] = 0.0
        self._covariance[terms, terms] = self._first[terms] ** 2
        self._keep()

    def _screen(self, seen: Observation) -> Observation:
        """A doubted meter is not listened to, and once it is proven false, what it taught is unlearned."""
        for meter in self._meters.hear(seen):
            if self.record.doubts[meter].proven:
                ids = [self._ids[pump.place] for pump in seen.running]
                misjudged = [name for name in ids if meter in ("flow", f"{name}.flow") and name in self.record.pumps]
                for name in [*misjudged, None] if misjudged else []:
                    self.forget(name)
        return self._meters.without_doubted(seen)

    def _explain(self, seen: Observation, solution: Solution) -> Solution | None:
        estimates = (self.record.pumps.get(name) for name in self._ids)
        familiar = [place for place, each in enumerate(estimates) if each and each.seconds >= _FAMILIAR]
        covariance = self._covariance

        def solve(extra: Floats) -> Solution | None:
            return self._equations.solve(seen, self._state, covariance + extra)

        for _ in range(2):  # a second cause is rare
            extra = loosened(seen, solution, self._state, familiar, solve)
            better = solve(extra) if extra.any() else None
            if better is None or _fits(better):
                return better
            solution, covariance = better, covariance + extra
        distrust = math.sqrt(max(solution.misfit / max(solution.spare, 1), 1.0))
        better = self._equations.solve(seen, self._state, covariance, distrust)
        return better if better and better.settled else None

    def _all_flowing(self, seen: Observation) -> bool:
        """False if a pump may be turning behind a shut valve."""
        least = 0.0
        for pump in seen.running:
            curves = self._equations.curves[pump.place]
            own = LEAST_FLOW * curves.bep_flow * pump.speed
            if pump.flow < own or seen.head > 1.02 * curves.shut_off_head * pump.speed**2:
                return False
            least += own
        return not (seen.flow < least or seen.head <= 0)

    def _believe(self, seen: Observation, solution: Solution) -> None:
        size, running = self._state.size, {pump.place for pump in seen.running}
        self._state = np.clip(solution.state, self._lowest, self._highest)
        self._covariance = solution.covariance[:size, :size].copy()
        places = tuple(
            at
            for at, name in enumerate(self._ids)
            if at in running or name in self.anchors or name in self.record.pumps
        )
        joint = np.concatenate([self._state, np.zeros(len(running) + 1)])
        self._weighed = mean, covariance = self._population.weigh(joint, solution.covariance, places)
        *flows, head = (np.exp(mean[size:]) * [*solution.flows, solution.head]).tolist()
        errors = np.sqrt(np.abs(covariance.diagonal()[size:-1])).tolist()
        record, by_tank = self.record, known(seen.tank_flow)
        biases = (
            observation.TANK_ACCURACY if by_tank else observation.METER_ACCURACY,
            observation.GAUGE_ACCURACY,
        )
        duties = {}
        for pump, flow, error in zip(seen.running, flows, errors, strict=True):
            name = self._ids[pump.place]
            self.anchors[name] = self._anchor(seen, pump, flow, error, head)
            if seen.measures_flow_of(pump):
                before = record.pumps.get(name)
                powered = pump.shaft > 0 or bool(before and before.efficiency_loss)
                duties[name] = flow, pump.speed, seen.seconds + (before.seconds if before else 0.0), powered
        # A duty without a pump can still clear it, or leave it the only suspect.
        for name, each in record.pumps.items() if len(duties) == len(seen.running) else ():
            if name not in duties and each.head_loss.error > _IN_DOUBT:
                duties[name] = each.flow, each.speed, each.seconds, each.efficiency_loss is not None
        for name, duty in duties.items():
            record.pumps[name] = self._pump(self._ids.index(name), *duty, *biases)
        if known(seen.rise) and known(seen.head):
            record.main = self._main(seen, sum(flows))
        self._keep()

    def _anchor(self, seen: Observation, pump: Running, flow: float, error: float, head: float) -> Anchor:
        blocked, speed = float(self._weighed[0][slot(pump.place + 1) - 1]), pump.speed
        curve = slopes(self._equations.curves[pump.place], flow * math.exp(blocked), speed)
        return Anchor(
            flow / speed,
            error,
            (pump.head if pump.head > 0 else head) / speed**2,
            pump.shaft / speed**3 if pump.shaft > 0 else None,
            curve.of_head,
            curve.of_power,
            max(seen.noise.head, 0.001),
            max(seen.noise.power, 0.003),
        )

    def _pump(
        self, place: int, flow: float, speed: float, seconds: float, powered: bool, meter: float, gauge: float
    ) -> PumpEstimate:
        """`meter` and `gauge` are the accuracy of the flow and of the head."""
        terms, curves = slice(slot(place), slot(place + 1)), self._equations.curves[place]
        h, e, b = self._weighed[0][terms].tolist()
        (hh, _, hb), (_, ee, eb), (_, _, bb) = self._weighed[1][terms, terms].tolist()
        curve = slopes(curves, flow * math.exp(b), speed)
        head = math.exp(-h) * curve.head / max(curves.head(flow, speed), 1e-6)
        efficiency = head * curves.shaft_power(flow, speed) / (math.exp(e - h) * curve.power)
        falls, wastes = -curve.of_head, curve.of_power - curve.of_head
        efficiency_loss = Figure(
            1 - efficiency,
            efficiency * math.sqrt(abs(ee + 2 * wastes * eb + wastes**2 * bb)),
            efficiency * math.hypot(meter, gauge, observation.POWER_ACCURACY),
        )
        head_error = math.sqrt(abs(hh + 2 * falls * hb + falls**2 * bb))
        head_loss = Figure(1 - head, head * head_error, head * math.hypot(falls * meter, gauge))
        blockage = Figure(1 - math.exp(-b), math.exp(-b) * math.sqrt(abs(bb)))
        return PumpEstimate(efficiency_loss if powered else None, head_loss, blockage, flow, speed, seconds)

    def _main(self, seen: Observation, flow: float) -> MainEstimate:
        system, unit = self._hydraulics.system, self._equations.resistance_unit
        metres, per_friction = self._equations.extra_head(flow)
        static, friction = self._weighed[0][[STATIC, FRICTION]].tolist()
        (ss, sf), (_, ff) = self._weighed[1][:FIRST_PUMP, :FIRST_PUMP].tolist()
        variance = metres**2 * ss + 2 * metres * per_friction * sf + per_friction**2 * ff
        bias = observation.GAUGE_ACCURACY * seen.head
        return MainEstimate(
            static_head=Figure(system.static_head + static * metres, metres * math.sqrt(abs(ss)), bias),
            resistance=Figure(friction * unit, unit * math.sqrt(abs(ff)), 2 * observation.METER_ACCURACY * unit),
            flow=flow,
            head=system.static_head + seen.rise + system.friction(flow),
            excess=Figure(static * metres + friction * per_friction, math.sqrt(abs(variance)), bias),
            seconds=seen.seconds + (self.record.main.seconds if self.record.main else 0.0),
        )

    def _keep(self) -> None:
        self.record.state, self.record.covariance = self._state.tolist(), self._covariance.tolist()

    def _recall(self) -> list[str]:
        """The pumps whose part of the record still holds."""
        record, system, flow = self.record, self._hydraulics.system, self._hydraulics.pumps[0].performance.bep_flow
        curves = {_MAIN: [system.static_head, system.friction(flow), *self._equations.extra_head(flow)]}
        curves |= {pump.id: _marks(pump) for pump in self._hydraulics.pumps}
        size = slot(len(record.curves) - 1)
        whole = len(record.state) == size and [len(row) for row in record.covariance] == [size] * size
        kept = [name for name, marks in curves.items() if whole and _same(record.curves.get(name, []), marks)]
        old = [term for name in kept for term in self._terms(name, list(record.curves))]
        new = [term for name in kept for term in self._terms(name, list(curves))]
        if kept:
            self._state[new] = np.array(record.state)[old]
            self._covariance[np.ix_(new, new)] = np.array(record.covariance)[np.ix_(old, old)]
        for found in (record.pumps, record.baselines):
            for name in found.keys() - kept:
                del found[name]
        record.curves, record.main = curves, record.main if _MAIN in kept else None
        self._keep()
        return kept

    @staticmethod
    def _terms(name: str, names: list[str]) -> list[int]:
        place = [each for each in names if each != _MAIN].index(name) if name != _MAIN else None
        return list(range(FIRST_PUMP) if place is None else range(slot(place), slot(place + 1)))


def _fits(solution: Solution) -> bool:
    """A true belief fails this a few times in a thousand."""
    if not solution.settled or solution.misfit > solution.spare + 8 + 3 * math.sqrt(solution.spare):
        return False
    # Among many equations, the sum of squares would hide a miss that one term alone explains.
    weighted = solution.sensitivity.T @ solution.precision
    pulls, variances = weighted @ solution.innovation, (weighted * solution.sensitivity.T).sum(axis=1)
    return bool((pulls * pulls <= _STANDS_OUT**2 * variances + 1e-6).all())


def _marks(pump: Pump) -> list[float]:
    curves, flow = pump.performance, pump.performance.bep_flow
    power = pump.powertrain.electrical(curves.shaft_power(flow, 1.0))
    return [flow, curves.shut_off_head, curves.head(flow, 1.0), power]


def _same(before: list[float], now: list[float]) -> bool:
    return len(before) == len(now) and all(math.isclose(a, b, rel_tol=1e-4) for a, b in zip(before, now, strict=True))
