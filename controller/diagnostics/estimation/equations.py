"""The equations that tie a steady observation to the condition of the pumps and the main, and their solution.

For a pump at speed n with head loss h, efficiency loss e and blockage b, each a logarithm, passing q against H:

    H = exp(-h) head(q exp(b), n)        shaft power = exp(e - h) power(q exp(b), n)

For the main, with Q the sum of the flows:    H = static head + s + rise + friction(Q) + k Q^2

The flows and H are unknowns of each observation, with no prior. So whichever of the meters, the gauge, the powers and
the levels are there pin them down, and only what is left over tells of the condition. The solution is an iterated
extended Kalman update (Bell and Cathey, 1993), which is Gauss-Newton on the posterior.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.diagnostics.estimation.observation import Observation, Running, known
from controller.model.curve import Floats
from controller.model.hydraulics import Hydraulics
from controller.model.performance import Performance

# The state: the main's two terms, then three for each pump.
STATIC, FRICTION, FIRST_PUMP = range(3)
HEAD_LOSS, EFFICIENCY_LOSS, BLOCKAGE, TERMS = range(4)

LEAST_FLOW = 0.1  # of BEP flow; nearer to a shut check valve, the equations fail

# What a scaled curve misses of a real one, from one duty to the next: shares, as one standard deviation.
HEAD_MISFIT, POWER_MISFIT, FLOW_MISFIT, GAUGE_MISFIT = 0.003, 0.005, 0.003, 0.001
_SETTLED = 0.02  # a step this small leaves an error of its square
_MOST_STEPS = 10


def slot(place: int, term: int = 0) -> int:
    return FIRST_PUMP + TERMS * place + term


class Slopes(NamedTuple):
    """A pump's curves at a duty, and the share by which each changes for a share of flow."""

    head: float
    power: float
    of_head: float
    of_power: float


def slopes(curves: Performance, flow: float, speed: float) -> Slopes:
    head, power, more = max(curves.head(flow, speed), 1e-6), curves.shaft_power(flow, speed), 1.005 * flow
    return Slopes(
        head,
        power,
        (curves.head(more, speed) / head - 1) / 0.005,
        (curves.shaft_power(more, speed) / power - 1) / 0.005,
    )


@dataclass(frozen=True, slots=True)
class Solution:
    settled: bool  # if not, only the linear step is of use, and it is the first one
    state: Floats
    covariance: Floats  # of the state, then of the flows and the head as shares
    flows: list[float]  # of the running pumps
    head: float
    misfit: float  # chi-squared
    spare: int  # its degrees of freedom: equations less unknowns
    # The last linear step, in standard deviations of each equation.
    sensitivity: Floats
    innovation: Floats
    precision: Floats  # of the innovation


class Equations:
    def __init__(self, hydraulics: Hydraulics) -> None:
        self.hydraulics = hydraulics
        self.curves = [pump.performance for pump in hydraulics.pumps]
        self.size = slot(len(self.curves))
        # The main's terms are multiples of these, which makes every term of the state a share.
        self.head_unit = max(curves.head(curves.bep_flow, 1.0) for curves in self.curves)
        most = sum(curves.bep_flow for curves in self.curves)
        self.resistance_unit = max(hydraulics.system.resistance(most / 2), 0.02 * self.head_unit / most**2)

    def solve(self, seen: Observation, prior: Floats, covariance: Floats, distrust: float = 1.0) -> Solution | None:
        """None where too little is measured to find the flows. `distrust` widens every equation's error."""
        size, count = self.size, len(seen.running)
        flows, head = self._first_guess(seen, prior)
        spread = np.eye(size + count + 1)  # the flows and the head move by shares, and may move by any
        spread[:size, :size] = covariance
        state, least = prior, [LEAST_FLOW * self.curves[pump.place].bep_flow * pump.speed for pump in seen.running]
        for taken in range(_MOST_STEPS):
            residuals, jacobian = self._linearize(seen, state.tolist(), flows, head)
            if len(residuals) <= count:
                return None
            residuals, jacobian = residuals / distrust, jacobian / distrust
            innovation = residuals + jacobian[:, :size] @ (state - prior)
            cross = spread @ jacobian.T
            precision = np.asarray(np.linalg.inv(jacobian @ cross + np.eye(len(residuals))), dtype=float)
            gain = cross @ precision
            if not taken:
                first = jacobian, innovation, precision
            step = gain @ innovation
            step[:size] += prior - state
            longest = float(np.abs(step).max())
            step *= min(1.0, 0.4 / max(longest, 1e-9))
            state = state + step[:size]
            *by, head_by = step[size:].tolist()
            flows = [max(flow * (1 + each), low) for flow, each, low in zip(flows, by, least, strict=True)]
            head *= 1 + head_by
            if longest < _SETTLED:
                break
        settled = longest < 5 * _SETTLED and all(flow > low for flow, low in zip(flows, least, strict=True))
        if not settled:
            jacobian, innovation, precision = first
        after = spread - gain @ cross.T
        return Solution(
            settled=settled,
            state=state,
            covariance=(after + after.T) / 2,
            flows=flows,
            head=head,
            misfit=float(innovation @ precision @ innovation),
            spare=len(residuals) - count - 1,
            sensitivity=jacobian[:, :size],
            innovation=innovation,
            precision=precision,
        )

    def extra_head(self, flow: float) -> tuple[float, float]:
        """The metres that one unit of each of the main's terms adds at this flow."""
        return self.head_unit, self.resistance_unit * flow * flow

    def _first_guess(self, seen: Observation, state: Floats) -> tuple[list[float], float]:
        head = seen.head
        if not known(head):
            system = self.hydraulics.system
            lift = system.static_head + (seen.rise if known(seen.rise) else 0.0)
            speeds = [0.0] * len(self.curves)
            for pump in seen.running:
                speeds[pump.place] = pump.speed
            head = self.hydraulics.meet(speeds, lambda flow: lift + system.friction(flow))
        head, flows = max(head, 0.01 * self.head_unit), []
        for pump in seen.running:
            curves, (lost, _, blocked) = (
                self.curves[pump.place],
                state[slot(pump.place) : slot(pump.place + 1)].tolist(),
            )
            flow = pump.flow if known(pump.flow) else curves.flow(head * math.exp(lost), pump.speed) / math.exp(blocked)
            flows.append(max(flow, 3 * LEAST_FLOW * curves.bep_flow * pump.speed))
        scale = seen.flow / sum(flows) if seen.flow > 0 else 1.0
        return [flow * scale for flow in flows], head

    def _linearize(
        self, seen: Observation, state: list[float], flows: list[float], head: float
    ) -> tuple[Floats, Floats]:
        """Each equation's miss and its gradient, in standard deviations."""
        size, whole, noise = self.size, sum(flows), seen.noise
        at_head = size + len(flows)
        gauge_error = seen.error(noise.head, GAUGE_MISFIT)
        rows: list[_Row] = []
        for at, (pump, flow) in enumerate(zip(seen.running, flows, strict=True), size):
            rows += self._pump_rows(seen, pump, state, (flow, at), (head, at_head))
        shares = {at: flow / whole for at, flow in enumerate(flows, size)}
        if known(seen.flow):
            rows.append((seen.flow / whole - 1, seen.error(noise.flow, FLOW_MISFIT), shares))
        if known(seen.tank_flow):
            rows.append((seen.tank_flow / whole - 1, seen.tank_flow_error / whole, shares))
        if known(seen.head):
            rows.append((seen.head / head - 1, gauge_error, {at_head: 1.0}))
        if known(seen.rise):
            system, (per_static, per_friction) = self.hydraulics.system, self.extra_head(whole)
            friction = system.friction(whole) + state[FRICTION] * per_friction
            needed = system.static_head + state[STATIC] * per_static + seen.rise + friction
            gradient = {at: 2 * friction * share / head for at, share in shares.items()}
            gradient |= {STATIC: per_static / head, FRICTION: per_friction / head, at_head: -1.0}
            rows.append((1 - needed / head, HEAD_MISFIT, gradient))
        jacobian = np.zeros((len(rows), at_head + 1))
        for line, (_, error, gradient) in zip(jacobian, rows, strict=True):
            for at, slope in gradient.items():
                line[at] = slope / error
        return np.array([miss / error for miss, error, _ in rows]), jacobian

    def _pump_rows(
        self, seen: Observation, pump: Running, state: list[float], flow: tuple[float, int], head: tuple[float, int]
    ) -> list["_Row"]:
        """`flow` and `head` come with their columns."""
        (passed, at_flow), (header, at_head) = flow, head
        h, e, b = range(slot(pump.place), slot(pump.place + 1))
        curve = slopes(self.curves[pump.place], passed * math.exp(state[b]), pump.speed)
        made = curve.head * math.exp(-state[h]) / header
        own = pump.head - seen.head if known(pump.head - seen.head) else 0.0
        error = seen.error(seen.noise.head, HEAD_MISFIT) if own else HEAD_MISFIT
        falls = made * curve.of_head
        rows = [(1 + own / header - made, error, {h: -made, b: falls, at_flow: falls, at_head: -1.0})]
        if pump.shaft > 0:
            miss = math.log(pump.shaft / curve.power) - state[e] + state[h]
            gradient = {h: -1.0, e: 1.0, b: curve.of_power, at_flow: curve.of_power}
            rows.append((miss, seen.error(seen.noise.power, POWER_MISFIT), gradient))
        if known(pump.flow):
            rows.append((pump.flow / passed - 1, seen.error(seen.noise.flow, FLOW_MISFIT), {at_flow: 1.0}))
        return rows


_Row = tuple[float, float, dict[int, float]]  # a miss, its standard deviation, and its gradient by column
