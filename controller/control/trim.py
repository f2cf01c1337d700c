"""Feedback: how much more head the pumps' curves must promise than the model says is needed.

It is the head that the curves give at the measured flow and speeds, less the head expected there. Wear, slip, fouling
and a wrong static head all show up in it, so the measured value reaches the set-point. Since it uses the speeds that
the pumps really have, it cannot wind up while they ramp or sit at a limit.
"""

import math

from controller.model.hydraulics import Hydraulics
from controller.model.linear import linearize
from controller.signals.image import ProcessImage
from controller.signals.timers import weight

LIMITS = (-0.9, 0.5)  # shares of the expected head
_BY_GAUGE, _BY_METER = 4.0, 15.0  # s: the least time constant, for a loop closed on each; meters are often damped
_RETUNES = 300.0  # s
_LASTING, _FADES = 600.0, 6 * 3600.0  # time constants of the fallback, and of forgetting while at rest


class Trim:
    def __init__(self, hydraulics: Hydraulics, *, along_main: bool) -> None:
        """`along_main` is where the head expected is the system curve's, not the gauge's."""
        self.head = 0.0  # m
        self.lag = 0.0  # s: how the water follows the pumps, from the linear model
        self._hydraulics = hydraulics
        self.lasting = 0.0  # m: its mean over some minutes
        self._along_main = along_main
        self._flow = self._watched = 0.0
        self._tuned = (0, -math.inf)  # for how many pumps, and when

    @property
    def time_constant(self) -> float:
        """Twice the lag of the main, which damps the loop well. A vessel's lag is not in this loop."""
        return max(2 * self.lag if self._hydraulics.system.pipe else 0.0, _BY_METER if self._along_main else _BY_GAUGE)

    def recall(self, head: float) -> None:
        self.head = self.lasting = head
        self._watched = _LASTING * bool(head)

    def shift(self, head: float) -> None:
        self.head, self.lasting = self.head + head, self.lasting + head

    def update(self, image: ProcessImage, made: float | None, expected: float | None) -> None:
        """`expected` is None while it cannot be judged."""
        gained, self._flow = image.estimated_flow - self._flow, image.estimated_flow
        if not image.turning:
            self.head = self.lasting = self.lasting * (1 - weight(image.elapsed, _FADES))
            return
        self._tune(image)
        if made is None:  # a shut valve, or a sensor that has just been found out, may have misled the latest figure
            self.head = self.lasting
        if made is None or expected is None or expected <= 0:
            return
        gap, pipe = made - expected, self._hydraulics.system.pipe
        if self._along_main and pipe and self.lag and image.elapsed:  # some head goes to speed the water up
            settled = weight(image.elapsed, self.lag)
            gap -= pipe.inertia * gained / self.lag * (1 - settled) / settled
        if image.estimated_flow <= 0.01 * self._hydraulics.pumps[0].performance.bep_flow:
            gap = max(gap, self.head)  # behind a shut check valve, the gap is only known to be no less
        gap = min(max(gap, LIMITS[0] * expected), LIMITS[1] * expected)
        self._watched += image.elapsed
        self.head += weight(image.elapsed, self.time_constant) * (gap - self.head)
        self.lasting += max(weight(image.elapsed, _LASTING), image.elapsed / (self._watched + 1)) * (
            self.head - self.lasting
        )

    def fall_back(self) -> None:
        self.head = self.lasting

    def _tune(self, image: ProcessImage) -> None:
        speeds = [pump.estimated_speed for pump in image.pumps.values()]
        count = sum(speed > 0 for speed in speeds)
        if image.curve_head is None or (count == self._tuned[0] and image.now - self._tuned[1] < _RETUNES):
            return
        point = self._hydraulics.at_head(speeds, image.curve_head)
        if point.head > 0 and any(pump.bep_share > 0.5 for pump in point.pumps):
            self.lag = linearize(self._hydraulics, point, image.levels).lag
            self._tuned = count, image.now
