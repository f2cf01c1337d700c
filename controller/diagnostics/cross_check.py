"""The flow meter against the pressure sensor."""

from collections.abc import Sequence
from dataclasses import dataclass

from controller.model.split import Turning, head_at_flow, share
from controller.signals.image import ProcessImage, total
from controller.signals.timers import Timers, weight
from controller.station.station import Station

DISPUTE_LASTS = 20.0  # s
_LEARNS = 1800.0  # s; a sensor that drifts more slowly than this passes for wear
_USUAL_HEAD, _USUAL_POWER = (0.8, 1.2), (0.75, 1.45)  # of the curves': what a real pump may give and draw


@dataclass(slots=True)
class CrossCheckRecord:
    """Kept across restarts: if the pumps were learned while a sensor is wrong, the other might be blamed."""

    liar: str | None = None  # the suspect sensor; the stored key is fixed
    head: float = 1.0  # as measured, over the curves' at the metered flow
    power: float = 1.0
    learned_at: float | None = None


class SensorCrossCheck:
    """When the flow meter and the pressure sensor tell different stories, the power drawn says which is true.

    It allows for how far the pumps usually are from their curves, so that wear is not taken for a faulty sensor.
    Since that is learned, a suspect sensor is only alarmed and kept out of the figures shown.
    """

    def __init__(self, station: Station, record: CrossCheckRecord) -> None:
        wired = {"flow", "discharge_pressure"} <= station.wiring.sensors.keys()  # or no dispute could ever end
        self.record, self._pumps = record if wired else CrossCheckRecord(), station.pumps
        self._timers = Timers(cycles=3)

    def update(self, image: ProcessImage) -> None:
        pumps = [(pump, image.pumps[pump.id]) for pump in self._pumps if image.pumps[pump.id].estimated_speed]
        flow, shaft = image.sensor("flow"), total([measure.shaft for _, measure in pumps])
        head = None if image.sensor("discharge_pressure") is None else image.head
        if image.settled and shaft and flow is not None and head is not None:
            turning = [(pump.performance, measure.estimated_speed) for pump, measure in pumps]
            self._compare(turning, flow, head, shaft, image.now)

    def _compare(self, turning: Sequence[Turning], flow: float, head: float, shaft: float, now: float) -> None:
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
        for sensor, holds in (("flow", suspect == "flow"), ("discharge_pressure", suspect == "discharge_pressure")):
            if self._timers.on_delay(sensor, holds, now, DISPUTE_LASTS):
                record.liar = sensor
        if self._timers.on_delay(None, agree, now, DISPUTE_LASTS):
            record.liar = None

    def _learn(self, head: float, power: float, now: float) -> None:
        record = self.record
        if _USUAL_HEAD[0] < head < _USUAL_HEAD[1] and _USUAL_POWER[0] < power < _USUAL_POWER[1]:
            part = 1.0 if record.learned_at is None else weight(min(now - record.learned_at, 60.0), _LEARNS)
            record.head += part * (head - record.head)
            record.power += part * (power - record.power)
            record.learned_at = now


def _shaft(turning: Sequence[Turning], flows: Sequence[float]) -> float:
    return sum(curves.shaft_power(flow, speed) for (curves, speed), flow in zip(turning, flows, strict=True))
