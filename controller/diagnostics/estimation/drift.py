"""A flow meter that has drifted, told from a worn pump and from a changed main.

Three witnesses speak for the flow without the meter: the pumps' head, their power, and the system curve. Wear sets the
pumps against the main, and fouling the main against the pumps. Only a false meter leaves all three agreeing with each
other and not with it. With no system curve, a meter that reads low looks just like wear and is left alone; one that
reads high still shows, since no pump is much better than new.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.diagnostics.estimation.equations import GAUGE_MISFIT, LEAST_FLOW, slopes
from controller.diagnostics.estimation.observation import Observation, known
from controller.model.hydraulics import Hydraulics

DRIFTED, TRUE_AGAIN = 0.05, 0.03  # of the flow
PROVEN_AFTER = 1800.0  # s of running
_POWER_AGREES = 0.015
_MAIN_TELLS = 0.003  # of the head
_BETTER_THAN_NEW = 0.06  # in efficiency


class Losses(NamedTuple):
    """Shares of the station file's curves."""

    head: float = 0.0
    efficiency: float = 0.0


@dataclass
class Doubt:
    gain: float = 0.0  # the share by which the meter reads high
    seconds: float = 0.0  # for which the witnesses have said so

    @property
    def proven(self) -> bool:
        return self.seconds >= PROVEN_AFTER


class _Witness(NamedTuple):
    flow: float
    error: float  # m3/s, from the gauge's noise
    power_agrees: bool
    of_efficiency: float  # the share by which its efficiency seems to pass its curve's, for a share of false flow


class MeterCheck:
    def __init__(self, hydraulics: Hydraulics, baselines: Mapping[str, Losses], doubts: dict[str, Doubt]) -> None:
        """`doubts` go by the sensor's name, and are kept up to date."""
        self._hydraulics, self._baselines, self.doubts = hydraulics, baselines, doubts

    def hear(self, seen: Observation) -> list[str]:
        """The meters that this observation speaks against."""
        meters = list(self._meters(seen))
        witnesses = self._witnesses(seen) if meters and known(seen.head) else []
        return [
            name
            for name, reading, members in meters
            if witnesses and self._try(seen, name, reading, members, witnesses)
        ]

    def without_doubted(self, seen: Observation) -> Observation:
        if not self.doubts:
            return seen
        pumps = self._hydraulics.pumps
        running = tuple(
            pump._replace(flow=math.nan) if f"{pumps[pump.place].id}.flow" in self.doubts else pump
            for pump in seen.running
        )
        return replace(seen, running=running, flow=math.nan if "flow" in self.doubts else seen.flow)

    def _meters(self, seen: Observation) -> Iterator[tuple[str, float, slice]]:
        if known(seen.flow):
            yield "flow", seen.flow, slice(None)
        for at, pump in enumerate(seen.running):
            if known(pump.flow):
                yield f"{self._hydraulics.pumps[pump.place].id}.flow", pump.flow, slice(at, at + 1)

    def _witnesses(self, seen: Observation) -> list[_Witness]:
        """What each running pump passes if it is as its baseline, or else its curves, say. None if one is shut in."""
        witnesses = []
        for running in seen.running:
            pump = self._hydraulics.pumps[running.place]
            curves, lost = pump.performance, self._baselines.get(pump.id, Losses())
            flow = curves.flow((running.head if known(running.head) else seen.head) / (1 - lost.head), running.speed)
            if flow < LEAST_FLOW * curves.bep_flow * running.speed:
                return []
            curve = slopes(curves, flow, running.speed)
            error = seen.error(seen.noise.head, GAUGE_MISFIT) / max(-curve.of_head, 1e-3)
            miss = running.shaft * (1 - lost.efficiency) / (1 - lost.head) / curve.power - 1
            scatter = math.hypot(seen.error(seen.noise.power, 0.0), curve.of_power * error)
            agrees = abs(miss) < _POWER_AGREES + 2 * scatter
            witnesses.append(_Witness(flow, error * flow, agrees, curve.of_power - curve.of_head))
        return witnesses

    def _try(self, seen: Observation, name: str, reading: float, members: slice, witnesses: list[_Witness]) -> bool:
        served = witnesses[members]
        flow = sum(each.flow for each in served)
        gain = reading / flow - 1
        error = math.hypot(sum(each.error for each in served) / flow, seen.error(seen.noise.flow, 0.0))
        doubt, sound = self.doubts.get(name), all(each.power_agrees for each in served)
        by_main = self._main_sides_with_pumps(seen, sum(each.flow for each in witnesses), reading - flow)
        too_good = gain * min(each.of_efficiency for each in served) > _BETTER_THAN_NEW
        drifted = abs(gain) > max(TRUE_AGAIN if doubt else DRIFTED, 3 * error)
        if drifted and sound and (by_main or (by_main is None and too_good)):
            doubt = self.doubts.setdefault(name, Doubt())
            doubt.seconds += seen.seconds
            doubt.gain += (gain - doubt.gain) * min(seen.seconds / min(doubt.seconds, PROVEN_AFTER), 1.0)
            return True
        if doubt and doubt.proven:
            if sound and abs(gain) + error < max(TRUE_AGAIN, abs(doubt.gain) / 3):
                del self.doubts[name]
        elif doubt:
            doubt.seconds -= 2 * seen.seconds
            if doubt.seconds <= 0:
                del self.doubts[name]
        return False

    def _main_sides_with_pumps(self, seen: Observation, flow: float, metered_more: float) -> bool | None:
        """None where there is no system curve, or it is too flat to tell the two flows apart."""
        if not known(seen.rise):
            return None
        system = self._hydraulics.system
        friction = seen.head - system.static_head - seen.rise
        by_pumps, by_meter = system.friction(flow), system.friction(max(flow + metered_more, 0.0))
        apart = abs(by_pumps - by_meter)
        if apart < seen.head * (_MAIN_TELLS + 2 * seen.error(seen.noise.head, 0.0)):
            return None
        return abs(friction - by_pumps) < 0.4 * apart
