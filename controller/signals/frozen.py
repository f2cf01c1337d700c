"""Flow, pressure and power sensors that answer but are not to be believed."""

from collections.abc import Iterable, MutableMapping, Sequence
from dataclasses import dataclass, replace

from controller.model.split import Turning, head_at_flow, share
from controller.signals.timers import Timers, weight
from drivers.signals import Quality, Reading

SPEED_MOVED = 0.03  # of one pump's rated speed
FROZEN_AFTER = 5.0  # s
DISPUTE_LASTS = 20.0  # s
_LEARNS = 1800.0  # s; a sensor that drifts more slowly than this passes for wear
_USUAL_HEAD, _USUAL_POWER = (0.8, 1.2), (0.75, 1.45)  # of the curves': what a real pump may give and draw


class FrozenWatch:
    """A reading is frozen when the pumps have changed speed and it has not changed by a single count."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = [name for name in names if name.endswith(("flow", "discharge_pressure", "power"))]
        self._last: dict[str, tuple[float, float]] = {}  # the value, and the pumps' speed when it first came
        self._frozen: set[str] = set()
        self._timers = Timers()

    def mark(self, sensors: MutableMapping[str, Reading], speeds: dict[str, float], now: float) -> None:
        whole = sum(speeds.values())
        for name in self._names:
            value = sensors[name].trusted
            if value is None:
                continue
            speed = speeds.get(name.rpartition(".")[0], whole)
            if name not in self._last or self._last[name][0] != value:
                self._last[name] = value, speed
                self._frozen.discard(name)
            # A meter that stays at zero may be right: the valve may be shut.
            moved = value != 0 and abs(speed - self._last[name][1]) > SPEED_MOVED
            if self._timers.lasted(name, moved, now, FROZEN_AFTER):
                self._frozen.add(name)
            if name in self._frozen:
                sensors[name] = replace(sensors[name], quality=Quality.FROZEN)


@dataclass(slots=True)
class RefereeRecord:
    """Kept across restarts: a referee that has to learn the pumps while a sensor lies may blame the wrong one."""

    liar: str | None = None
    head: float = 1.0  # as measured, over the curves' at the metered flow
    power: float = 1.0
    learned_at: float | None = None


class Referee:
    """When the flow meter and the pressure sensor tell different stories, the power drawn says which is true.

    It allows for how far the pumps usually are from their curves, so that wear is not taken for a lying sensor.
    """

    def __init__(self) -> None:
        self.record = RefereeRecord()
        self._timers = Timers(cycles=3)

    def hear(self, turning: Sequence[Turning], flow: float, head: float, shaft: float, now: float) -> None:
        record, meter_head = self.record, head_at_flow(turning, flow)
        meter_shaft = _shaft(turning, share(turning, flow, meter_head))
        best_flow = sum(curves.bep_flow * speed for curves, speed in turning)
        if flow > 0.5 * best_flow and meter_head > 0 and not record.liar:
            self._learn(head / meter_head, shaft / meter_shaft, now)
        head, shaft = head / record.head, shaft / record.power
        by_gauge = [curves.flow(head, speed) for curves, speed in turning]
        apart = abs(sum(by_gauge) - flow) / best_flow
        meter_miss, gauge_miss = abs(shaft / meter_shaft - 1), abs(shaft / _shaft(turning, by_gauge) - 1)
        suspect = None
        if apart > 0.5 and gauge_miss < 0.1 and meter_miss > (0.25 if record.learned_at is None else 0.15):
            suspect = "flow"
        elif abs(head - meter_head) > 0.25 * meter_head and meter_miss < 0.25 and meter_miss < gauge_miss - 0.1:
            suspect = "discharge_pressure"
        agree = apart < 0.25 or abs(head - meter_head) < 0.05 * meter_head
        for verdict, holds in (("flow", suspect == "flow"), ("discharge_pressure", suspect == "discharge_pressure")):
            if self._timers.lasted(verdict, holds, now, DISPUTE_LASTS):
                record.liar = verdict
        if self._timers.lasted(None, agree, now, DISPUTE_LASTS):
            record.liar = None

    def mark(self, sensors: MutableMapping[str, Reading]) -> None:
        if (liar := self.record.liar) and sensors[liar].trusted is not None:
            sensors[liar] = replace(sensors[liar], quality=Quality.IMPLAUSIBLE)

    def _learn(self, head: float, power: float, now: float) -> None:
        record = self.record
        if _USUAL_HEAD[0] < head < _USUAL_HEAD[1] and _USUAL_POWER[0] < power < _USUAL_POWER[1]:
            part = 1.0 if record.learned_at is None else weight(min(now - record.learned_at, 60.0), _LEARNS)
            record.head += part * (head - record.head)
            record.power += part * (power - record.power)
            record.learned_at = now


def _shaft(turning: Sequence[Turning], flows: Sequence[float]) -> float:
    return sum(curves.shaft_power(flow, speed) for (curves, speed), flow in zip(turning, flows, strict=True))
