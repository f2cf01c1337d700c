"""From readings to an assessment: each pump's flow, head, power and efficiency, as far as the instruments show them."""

import math
from collections.abc import Mapping
from typing import Literal

from controller.diagnostics.shown import Guess, Shown, shown_flows
from controller.model.hydraulics import Levels
from controller.model.pump import Pump
from controller.model.split import Turning, head_at_flow, share
from controller.model.tank import second_of_day
from controller.model.water import WEIGHT, hydraulic_power
from controller.signals.frozen import FrozenWatch, Referee
from controller.signals.image import Calibration, FlowSource, ProcessImage, PumpMeasure, Snapshot, TankLevel, total
from controller.signals.levels import LevelWatch
from controller.station.station import Station
from drivers.signals import DriveReading, FieldImage, Reading

SETTLES = 5.0  # s after a change of speed
COASTS = 10.0  # s for which a silent drive is taken to be turning after its watchdog has fired
_MOVED = 0.005  # of rated speed, in one cycle
_DRIVE_RAMP = 30.0  # s from rest to rated speed, at the slowest
_UNWIRED = DriveReading()

Sensors = Mapping[str, Reading]


class Scanner:
    def __init__(self, station: Station) -> None:
        self._station, self._wired = station, station.wiring.sensors
        self.watches = {side: watch for side in ("source", "delivery") if (watch := self._watch(side))}
        self._frozen = FrozenWatch(self._wired)
        self.referee = Referee()
        self.calibration = Calibration()
        self._silent = {pump.id: PumpMeasure(pump.id) for pump in station.pumps}
        self._at_rest = {pump.id: PumpMeasure(pump.id, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0) for pump in station.pumps}
        self._has_meter = "flow" in self._wired or all(f"{pump.id}.flow" in self._wired for pump in station.pumps)
        self._speeds = {pump.id: 0.0 for pump in station.pumps}
        self._heard_at = dict.fromkeys(self._speeds, -math.inf)
        self._moved_at = -math.inf
        self._last: ProcessImage | None = None

    def assess(self, snapshot: Snapshot) -> ProcessImage:
        station, now, drives = self._station, snapshot.now, snapshot.field.drives
        elapsed = now - self._last.now if self._last else 0.0
        sensors = dict(snapshot.field.sensors)
        speeds = self._follow_speeds(drives, now, elapsed)
        settled = now - self._moved_at >= SETTLES
        pumped, second = self._last.estimated_flow if self._last else 0.0, second_of_day(snapshot.clock)
        tanks = {side: watch.update(sensors, pumped, second, now, elapsed) for side, watch in self.watches.items()}
        self._frozen.mark(sensors, self._speeds, now)
        suction = self._suction_head(sensors, tanks.get("source"))
        levels = self._levels(tanks, suction)

        running = [pump for pump in station.pumps if self._speeds[pump.id] > 0]
        turning = [(pump.performance, self._speeds[pump.id]) for pump in running]
        powers = {pump.id: _power(pump, drives.get(pump.id, _UNWIRED), sensors) for pump in running}
        if settled and running:
            self._hear_dispute(turning, sensors, suction, total([shaft for shaft, _ in powers.values()]), now)
        self.referee.mark(sensors)

        gauge = next((name for name in _gauges(running) if _value(sensors, name) is not None), "discharge_pressure")
        head = _less(self._head_at(sensors, gauge), suction)
        flows, metered, curve_head = self._flows(running, turning, sensors, head, levels)
        complete = None not in speeds.values()
        guesses = {
            pump.id: Guess(
                *flows[pump.id], self._speeds[pump.id], self._own_head(pump, sensors, head, suction), powers[pump.id][0]
            )
            for pump in running
        }
        shown = shown_flows(guesses, self.calibration, metered=self._has_meter)
        pumps = {}
        for pump in station.pumps:
            name = pump.id
            if name in guesses:
                pumps[name] = self._measure(pump, speeds[name], guesses[name], shown[name], powers[name][1], complete)
            else:
                pumps[name] = self._silent[name] if speeds[name] is None else self._at_rest[name]
        electrical = _value(sensors, "power")
        self._last = ProcessImage(
            now=now,
            clock=snapshot.clock,
            period=snapshot.period,
            elapsed=elapsed,
            field=FieldImage(drives, sensors),
            pumps=pumps,
            source=tanks.get("source"),
            delivery=tanks.get("delivery"),
            levels=levels,
            pressure=_value(sensors, gauge),
            head=head,
            metered_flow=metered,
            flow=metered if self._has_meter else total([pump.flow for pump in pumps.values()]),
            electrical=total([pump.electrical for pump in pumps.values()]) if electrical is None else electrical,
            estimated_flow=sum(flow for flow, _ in flows.values()) if metered is None else max(metered, 0.0),
            curve_head=curve_head,
            settled=settled,
        )
        return self._last

    def forgive(self) -> None:
        """An operator has checked the sensors."""
        self.referee.record.liar = None
        for watch in self.watches.values():
            watch.record.offset = 0.0

    def _watch(self, side: Literal["source", "delivery"]) -> LevelWatch | None:
        hydraulics = self._station.hydraulics
        tank = hydraulics.source if side == "source" else hydraulics.delivery
        if tank is None or not any(name.startswith(f"{side}_") and "." not in name for name in self._wired):
            return None
        return LevelWatch(tank, side, sum(pump.performance.flow_range[1] for pump in hydraulics.pumps))

    def _follow_speeds(self, drives: Mapping[str, DriveReading], now: float, elapsed: float) -> dict[str, float | None]:
        """Each pump's speed as read. One that has fallen silent is taken to turn on until its watchdog stops it."""
        speeds: dict[str, float | None] = {}
        for pump in self._station.pumps:
            name, drive, before = pump.id, drives.get(pump.id, _UNWIRED), self._speeds[pump.id]
            speeds[name] = speed = _speed(pump, drive)
            if speed is not None:
                self._speeds[name], self._heard_at[name] = speed, now
            elif before:
                self._moved_at = now
                if now - self._heard_at[name] > self._station.wiring.drives[name].watchdog + COASTS:
                    self._speeds[name] = 0.0
            if (moved := abs(self._speeds[name] - before)) > _MOVED and self._last:
                self._moved_at = max(self._moved_at, now - max(elapsed - moved * _DRIVE_RAMP, 0.0))
        return speeds

    def _head_at(self, sensors: Sensors, name: str) -> float | None:
        pressure = _value(sensors, name)
        return None if pressure is None else pressure / WEIGHT + self._wired[name].elevation

    def _suction_head(self, sensors: Sensors, source: TankLevel | None) -> float | None:
        if (measured := self._head_at(sensors, "suction_pressure")) is not None:
            return measured
        if self._station.hydraulics.source:
            return source.level if source and source.measured else None
        return None if "suction_pressure" in self._wired else self._station.hydraulics.system.inlet_head

    def _own_head(self, pump: Pump, sensors: Sensors, head: float | None, suction: float | None) -> float | None:
        """From the pump's own gauges, where it has any."""
        discharge = self._head_at(sensors, f"{pump.id}.discharge_pressure")
        inlet = self._head_at(sensors, f"{pump.id}.suction_pressure")
        if discharge is None and inlet is None:
            return head
        discharge = self._head_at(sensors, "discharge_pressure") if discharge is None else discharge
        return _less(discharge, suction if inlet is None else inlet)

    def _levels(self, tanks: Mapping[str, TankLevel], suction: float | None) -> Levels:
        hydraulics = self._station.hydraulics
        guess = self._last.levels if self._last else hydraulics.start_levels
        source, delivery = (tanks[side].level if side in tanks else None for side in ("source", "delivery"))
        source = suction if source is None else source
        return Levels(guess.source if source is None else source, guess.delivery if delivery is None else delivery)

    def _hear_dispute(
        self, turning: list[Turning], sensors: Sensors, suction: float | None, shaft: float | None, now: float
    ) -> None:
        flow, head = _value(sensors, "flow"), _less(self._head_at(sensors, "discharge_pressure"), suction)
        if flow is not None and head is not None and shaft is not None:
            self.referee.hear(turning, flow, head, shaft, now)

    def _flows(
        self, running: list[Pump], turning: list[Turning], sensors: Sensors, head: float | None, levels: Levels
    ) -> tuple[dict[str, tuple[float, FlowSource | None]], float | None, float | None]:
        """Each running pump's flow with its source, the station's metered flow, and the head that the curves give."""
        own = {pump.id: flow for pump in running if (flow := _value(sensors, f"{pump.id}.flow")) is not None}
        flows: dict[str, tuple[float, FlowSource | None]] = {name: (own[name], FlowSource.OWN_METER) for name in own}
        rest = {pump.id: each for pump, each in zip(running, turning, strict=True) if pump.id not in own}
        metered = _value(sensors, "flow")
        if metered is None and not rest and self._has_meter and (own or "flow" not in self._wired):
            metered = sum(own.values())
        if not running:
            return flows, metered, None
        if metered is not None:
            curve_head = head_at_flow(turning, metered)
            parts = share(list(rest.values()), max(metered - sum(own.values()), 0.0), curve_head)
            source = FlowSource.OWN_METER if len(rest) == 1 else FlowSource.SHARED_METER
            return flows | {name: (part, source) for name, part in zip(rest, parts, strict=True)}, metered, curve_head
        hydraulics = self._station.hydraulics
        # With only the suction unknown, the gauge is still a better guide than the system curve.
        at = _less(self._head_at(sensors, "discharge_pressure"), levels.source) if head is None else head
        at = hydraulics.operate(list(self._speeds.values()), levels).head if at is None else at
        shown = None if head is None or self._has_meter else FlowSource.CURVE
        return flows | {name: (curves.flow(at, speed), shown) for name, (curves, speed) in rest.items()}, None, head

    def _measure(
        self, pump: Pump, speed: float | None, guess: Guess, shown: Shown, electrical: float | None, complete: bool
    ) -> PumpMeasure:
        flow = efficiency = bep_share = error = source = None
        # A silent pump may have a part in the station's flow.
        alone = complete or shown.source in (FlowSource.CURVE, FlowSource.TANK) or f"{pump.id}.flow" in self._wired
        if speed and shown.source and alone:
            flow, source, error, judges = shown
            bep_share = pump.performance.bep_share(flow, speed)
            if judges and guess.head is not None and guess.shaft:
                efficiency = hydraulic_power(flow, guess.head) / guess.shaft
        figures = speed, flow, guess.head, guess.shaft, electrical, efficiency, bep_share
        return PumpMeasure(pump.id, *figures, source, guess.speed, guess.flow, error)


def _value(sensors: Sensors, name: str) -> float | None:
    reading = sensors.get(name)
    return reading.trusted if reading else None


def _less(value: float | None, taken: float | None) -> float | None:
    return None if value is None or taken is None else value - taken


def _gauges(running: list[Pump]) -> list[str]:
    return ["discharge_pressure", *(f"{pump.id}.discharge_pressure" for pump in running)]


def _speed(pump: Pump, drive: DriveReading) -> float | None:
    if not drive.known:
        return None
    if not drive.running:
        return 0.0
    if drive.speed is None:
        return pump.speed_range[1] if pump.fixed_speed else None
    return abs(drive.speed)


def _power(pump: Pump, drive: DriveReading, sensors: Sensors) -> tuple[float | None, float | None]:
    """At the shaft and at the supply, from the pump's own meter or else from its drive."""
    power, at_input = _value(sensors, f"{pump.id}.power"), True
    if power is None:
        power, at_input = drive.power if drive.known else None, drive.power_at_input
    if power is None:
        return None, None
    shaft = pump.powertrain.shaft(power, at_input=at_input)
    return shaft, power if at_input else max(power, pump.powertrain.electrical(shaft) if shaft else 0.0)
