"""What is unsafe. Each rule reads the assessment and the maker's limits, and knows nothing of goals or prices."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from statistics import median

from controller.control.operator.settings import Leaving, OperatorSettings
from controller.control.sequencing.pump_controller import NEAR, PumpController
from controller.control.sequencing.pump_state import State
from controller.model.water import WEIGHT
from controller.signals.image import FlowSource, ProcessImage, PumpMeasure
from controller.signals.timers import Timers, weight
from controller.station.settings import Goal
from controller.station.station import Station

BAND = 0.10  # of a tank's range: how far its level must come back before a rule lets go
BRIEFLY = 3.0  # s; rides out a surge
NO_FLOW = 0.5  # of the least flow that the maker allows
OVERLOAD_TRIPS = 1.05  # of the motor's rating
CURVE_ERROR = 0.15  # by which a real pump's head may be off its curve
_TELLING = 1.1  # times the power at no flow, from which power says anything of flow
_HINTING = 1.04  # from which it does so if another pump's power agrees
_GREEDY = 1.4  # times its curve's power: what a pump that has not been measured may draw
_DRY_AT_MOST = 0.75  # of the curve's least power, however much a pump usually draws
_LEARNS = 600.0  # s; far slower than a valve shuts
_CYCLES = 3  # that must agree, however long each is
CROWDED = 10.0  # s for which too many pumps may run, so that control has the first choice of which to stop


class Effect(IntEnum):
    """In order of precedence."""

    TRIP = 1  # stop now, and count it toward a lock-out
    HALT = 2  # stop now, on the drive's own ramp
    WIND_DOWN = 3  # stop on the station's ramp
    NO_START = 4
    SLOW = 5  # run no faster than `speed`
    MUST_RUN = 6


@dataclass(frozen=True, slots=True)
class Finding:
    effect: Effect
    reason: str
    pump: str | None = None  # None is every pump
    speed: float = 0.0
    worsening: bool = False  # the level is past its limit now, not just on its way back
    wants_help: bool = False  # another pump would take the strain off this one


class Scene:
    """What the rules look at, with the timers and latches that they keep between cycles."""

    image: ProcessImage

    def __init__(self, station: Station, units: Mapping[str, PumpController], settings: OperatorSettings) -> None:
        self.station, self.units, self.settings, self.limits = station, units, settings, station.protection
        self.exiting = False
        self.latches: dict[str, float] = {}  # when each last had cause
        self.appetites: dict[str, float] = {}  # the power that each pump usually draws, over its curve's
        self.meter_zero = 0.0  # what the flow meter last read with every pump at rest
        self._timers = Timers(cycles=_CYCLES)
        self._tallies: dict[str, float] = {}
        self._gathered: dict[str, float] = {}
        self._gathering: dict[str, float] = {}

    def look(self, image: ProcessImage) -> None:
        self.image = image
        if image.settled and all(pump.speed == 0 for pump in image.pumps.values()):
            self.meter_zero = max(image.metered_flow or 0.0, 0.0)
        self._timers.forget_unasked()
        self._gathered, self._gathering = self._gathering, {}  # what no rule asks about is forgotten

    def lasted(self, key: str, holds: bool, seconds: float) -> bool:
        return self._timers.lasted(key, holds, self.image.now, seconds)

    def mounted(self, key: str, holds: bool, seconds: float) -> bool:
        """Like `lasted`, but a break only runs the time back, at a quarter of the pace."""
        step = min(self.image.elapsed / seconds if seconds else 1.0, 1 / _CYCLES)
        tally = self._tallies.pop(key, 0.0) + (step if holds else -step / 4)
        if 0 < tally < 1 - 1e-9:
            self._tallies[key] = tally
        return tally >= 1 - 1e-9

    def gathered(self, key: str, holds: bool | None, seconds: float) -> bool:
        """Like `lasted`, but while it cannot be told whether the condition holds, the time stands still."""
        tally = self._gathered.get(key, 0.0)
        if holds is not False:
            step = min(self.image.elapsed / seconds if seconds else 1.0, 1 / _CYCLES)
            self._gathering[key] = tally = tally + step * bool(holds)
        return bool(holds) and tally >= 1 - 1e-9

    def latched(self, key: str, sets: bool, clears: bool, hold: float = 0.0) -> bool:
        if sets:
            self.latches[key] = self.image.now
        elif clears and self.image.now - self.latches.get(key, 0.0) >= hold:
            self.latches.pop(key, None)
        return key in self.latches

    def beyond(self, side: str, end: str, limit: float | None = None) -> tuple[bool, bool]:
        """Whether a tank is at its `low` or `high` limit now, and whether it has been since it was last well clear."""
        hydraulics, image = self.station.hydraulics, self.image
        tank, level = (hydraulics.source, image.source) if side == "source" else (hydraulics.delivery, image.delivery)
        now, clear = image.sensor(f"{side}_{end}_float") == 1, True
        if tank and level and level.lowest is not None and level.highest is not None:
            low, high = tank.level_range
            if end == "low":
                room, closing = level.lowest - tank.passable(low if limit is None else limit), -level.rate
            else:
                room, closing = tank.passable(high if limit is None else limit) - level.highest, level.rate
            # It acts early by what the level will do before the pumps can answer.
            now |= room <= max(closing, 0.0) * (image.period + self.station.control.ramp / 2)
            clear = room > BAND * (high - low)
        return now, self.latched(f"{side} {end}", now, clear)

    def appetite(self, pump: str) -> float:
        """Its own, or else what the others have."""
        return self.appetites.get(pump) or (median(self.appetites.values()) if self.appetites else 1.0)

    def running(self) -> Iterator[tuple[PumpController, PumpMeasure, float]]:
        """The units that are running under our command, each with its speed as read."""
        for name, unit in self.units.items():
            if unit.state is State.RUNNING and (speed := self.image.pumps[name].speed):
                yield unit, self.image.pumps[name], speed


Findings = Iterator[Finding]


def _slowed(unit: PumpController, speed: float, factor: float) -> float:
    """The reference that changes the speed read by `factor`. A motor that slips reads a little under its reference."""
    return factor * (unit.speed if 0 < unit.speed - speed <= NEAR else speed)


def operator_stop(scene: Scene) -> Findings:
    if scene.settings.stopped:
        yield Finding(Effect.WIND_DOWN, "an operator has stopped the station")
    if scene.settings.leaving is Leaving.STOP or scene.exiting:
        yield Finding(Effect.WIND_DOWN, "the service is ending" if scene.exiting else "the station is leaving auto")
    for name, manual in scene.settings.manual.items():
        if not manual.speed:
            yield Finding(Effect.WIND_DOWN, f"an operator has stopped {name}", name)


def out_of_service(scene: Scene) -> Findings:
    for name in scene.settings.out_of_service:
        yield Finding(Effect.WIND_DOWN, f"{name} is out of service", name)


def permissive(scene: Scene) -> Findings:
    for name, reading in scene.image.field.sensors.items():
        pump, _, contact = name.rpartition(".")
        if contact == "permissive" and reading.trusted == 0:
            yield Finding(Effect.WIND_DOWN, f"the contact {name} is open", pump or None)
        elif contact in ("permissive", "hand", "auto") and reading.trusted is None:
            yield Finding(Effect.NO_START, f"the contact {name} cannot be read", pump or None)


def unread_drive(scene: Scene) -> Findings:
    """After a restart, no pump is started in place of one that may still be running."""
    for name, unit in scene.units.items():
        if unit.unaccounted:
            yield Finding(Effect.NO_START, f"the drive of {name} has not been read yet")


def too_many_running(scene: Scene) -> Findings:
    """Pumps in hand draw on the same supply, so one of ours makes way."""
    ours = [unit for unit in scene.units.values() if unit.driven]
    in_hand = sum(
        unit.state is State.HAND and bool(scene.image.pumps[name].speed) for name, unit in scene.units.items()
    )
    excess = len(ours) + in_hand - scene.station.max_running
    if scene.lasted("crowded", excess > 0, CROWDED):
        for unit in sorted(ours, key=lambda unit: unit.speed)[:excess]:
            yield Finding(Effect.WIND_DOWN, "more pumps are running than the station allows", unit.id)


def low_source(scene: Scene) -> Findings:
    """Seen coming, it leaves time for the station's ramp."""
    limit, source, tank = scene.limits.low_source_level, scene.image.source, scene.station.hydraulics.source
    if scene.beyond("source", "low", limit)[1]:
        reached = scene.image.sensor("source_low_float") == 1
        if tank and source and source.lowest is not None:
            reached |= source.lowest <= (tank.level_range[0] if limit is None else limit)
        yield Finding(Effect.HALT if reached else Effect.WIND_DOWN, "the source is too low")


def full_delivery(scene: Scene) -> Findings:
    if scene.beyond("delivery", "high", scene.limits.full_delivery_level)[1]:
        yield Finding(Effect.WIND_DOWN, "the delivery tank is full")


def unknown_level(scene: Scene) -> Findings:
    for side, level in (("source", scene.image.source), ("delivery", scene.image.delivery)):
        unknown = level is not None and level.level is None
        given_up = scene.lasted(f"{side} unknown", unknown, scene.limits.delay)
        if unknown:
            yield Finding(Effect.WIND_DOWN if given_up else Effect.NO_START, f"the {side} level is not known")


def low_suction(scene: Scene) -> Findings:
    limit, image = scene.limits.min_suction_pressure, scene.image
    if limit is None:
        return
    for name in (name for name in image.field.sensors if name.endswith("suction_pressure")):
        pressure, pump = image.sensor(name), name.rpartition(".")[0] or None
        low = pressure is not None and pressure < limit
        if scene.latched(name, scene.lasted(name, low, BRIEFLY), not low, scene.limits.hold_off):
            yield Finding(Effect.HALT, "the suction pressure is too low", pump)
        elif low:
            yield Finding(Effect.NO_START, "the suction pressure is too low", pump)


def overpressure(scene: Scene) -> Findings:
    limit, image = scene.limits.max_pressure, scene.image
    if limit is None:
        return
    over = image.pressure is not None and image.pressure > limit
    if scene.latched("pressure", scene.lasted("pressure", over, BRIEFLY), not over, scene.limits.hold_off):
        yield Finding(Effect.HALT, "the discharge pressure is too high")
    elif (pressure := _worst_pressure(scene)) > 0.9 * limit:
        for unit, _, speed in scene.running():
            slower = _slowed(unit, speed, (0.97 * limit / pressure) ** 0.5)
            if pressure != image.pressure:  # a guess is no ground for a jolt
                slower = unit.within_reach(slower, image)
            yield Finding(Effect.SLOW, "the discharge pressure is near its limit", unit.id, slower)


def _worst_pressure(scene: Scene) -> float:
    """The sensor's, unless it is out or far below what the curves give at the metered flow; then the curves' worst."""
    image, head = scene.image, scene.image.curve_head
    if head is None and image.pressure is None:
        heads = (unit.pump.performance.shut_off_head * speed * speed for unit, _, speed in scene.running())
        head = max(heads, default=0.0)
    gauge = scene.station.wiring.sensors.get("discharge_pressure")
    settings = image.levels.source - (gauge.elevation if gauge else 0.0)
    if image.pressure is not None and image.pressure >= WEIGHT * ((head or 0.0) * (1 - 1.2 * CURVE_ERROR) + settings):
        return image.pressure
    return WEIGHT * ((head or 0.0) * (1 + CURVE_ERROR) + settings)


def dry_run(scene: Scene) -> Findings:
    for unit, measure, speed in scene.running():
        curves = unit.pump.performance
        least = min(curves.powers(flow) for flow in (0.0, *curves.flow_range)) * speed**3
        # A pump that draws more than its curve when wet does so when dry too.
        limit = scene.limits.dry_run_power
        limit = max(limit, min(limit * scene.appetite(unit.id), _DRY_AT_MOST))
        dry = measure.shaft is not None and measure.shaft < limit * least
        if scene.mounted(f"{unit.id} dry", dry, scene.limits.delay):  # a pump that snores has wet moments too
            yield Finding(Effect.TRIP, "ran dry: it drew too little power for its speed", unit.id)


def dead_head(scene: Scene) -> Findings:
    for name, unit in scene.units.items():
        if unit.record.locked_out:  # it may be the pump that has changed; an operator will look before it runs again
            scene.appetites.pop(name, None)
    for unit, measure, speed in scene.running():
        curves = unit.pump.performance
        least = NO_FLOW * max(curves.flow_range[0], 0.1 * curves.bep_flow) * speed
        # Under the maker's least flow power cannot check the meter, so what it read at rest is not believed.
        phantom, metered = min(scene.meter_zero, least / NO_FLOW - least), scene.image.metered_flow
        # A flow that no instrument gave is no ground to stop a pump whose power says that it is pumping. Its share of
        # the station's flow is unknown while another drive is silent, but cannot be more than the whole.
        guessed = measure.flow is None and (metered is None or metered - phantom >= least)
        works = guessed and _draws_more(scene, unit, measure, 0.5 * curves.bep_flow, than=0.0)
        shut = measure.estimated_flow - phantom < least and not works
        shut |= scene.image.sensor(f"{unit.id}.valve_open") == 0
        idles = shut or _idles(scene, unit, measure, curves.shaft_power(least, speed))
        # On its way up to speed, a pump passes flows at which power tells nothing. That does not start the time anew.
        unsure = idles is None and measure.flow_source is not FlowSource.OWN_METER
        delay = scene.limits.low_flow_delay
        doubted = scene.lasted(f"{unit.id} may be shut", bool(idles) or unsure, delay)
        if scene.gathered(f"{unit.id} shut", None if unsure else bool(idles), delay / 2) and doubted:
            yield Finding(Effect.TRIP, "ran against a shut valve", unit.id)


def _idles(scene: Scene, unit: PumpController, measure: PumpMeasure, at_no_flow: float) -> bool | None:
    """Whether a pump draws the power of no flow. A shared meter cannot show which pump is shut in, but this can.

    Real pumps are not their data sheets, so each is held to what it usually draws, or else to what the others do.
    None where power cannot tell.
    """
    expected = unit.pump.performance.shaft_power(measure.estimated_flow, measure.estimated_speed)
    known = scene.appetites
    if measure.shaft is None or expected < _HINTING * at_no_flow:
        return None
    if expected < _TELLING * at_no_flow:
        idle = measure.shaft < known.get(unit.id, 0.0) * (at_no_flow + 0.3 * (expected - at_no_flow))
        return (idle and _another_works_harder(scene)) or None
    appetite = scene.appetite(unit.id)
    if measure.shaft < appetite * (at_no_flow + 0.3 * (expected - at_no_flow)):
        return True
    image = scene.image
    disputed = image.head and image.curve_head and abs(image.head / image.curve_head - 1) > 1.2 * CURVE_ERROR
    if image.settled and measure.flow is not None and not (disputed and unit.id in known):
        share = weight(image.elapsed, _LEARNS) if unit.id in known else 1.0
        known[unit.id] = appetite + share * (min(max(measure.shaft / expected, 0.75), 1.5) - appetite)
    return False


def _another_works_harder(scene: Scene) -> bool:
    """Whether some pump draws the power of more than its share, as it must if another is shut in."""
    for unit, measure, speed in scene.running():
        usual = scene.appetites.get(unit.id, _GREEDY) * unit.pump.performance.shaft_power(measure.estimated_flow, speed)
        if (measure.shaft or 0.0) > (1 + _HINTING) / 2 * usual:
            return True
    return False


def end_of_curve(scene: Scene) -> Findings:
    """Never a stop: the flow may be for a fire."""
    for unit, measure, speed in scene.running():
        key = f"{unit.id} run-out"
        most, best = unit.pump.performance.flow_range[1], unit.pump.performance.bep_flow
        share = measure.estimated_flow / (speed * most)
        if scene.image.head is None and _draws_more(scene, unit, measure, most, than=best):
            share = max(share, 1.1)  # with no gauge to check the flow by, power tells of run-out
        # While speeds change, a shared flow may be put down to a pump that gives none. That stops the time, no more.
        past = share > 1.02 or (False if scene.image.settled else None)
        if scene.latched(key, scene.gathered(key, past, scene.limits.low_flow_delay), share < 0.95):
            slower = unit.within_reach(_slowed(unit, speed, max(share, 0.5) ** -0.25), scene.image)
            yield Finding(Effect.SLOW, f"{unit.id} is at the end of its curve", unit.id, slower, wants_help=True)


def _draws_more(scene: Scene, unit: PumpController, measure: PumpMeasure, flow: float, *, than: float) -> bool:
    """Whether a pump draws more than the power of `flow`, where that is clearly more `than` at a lower one."""
    curves, speed = unit.pump.performance, measure.estimated_speed
    power, lower = (curves.shaft_power(each * speed, speed) for each in (flow, than))
    appetite = scene.appetites.get(unit.id, _GREEDY)
    return power > _TELLING * lower and (measure.shaft or 0.0) > 1.05 * appetite * power


def motor_overload(scene: Scene) -> Findings:
    for unit, measure, speed in scene.running():
        load = (measure.shaft or 0.0) / unit.pump.powertrain.rating
        cornered = unit.speed <= unit.least_speed and load > OVERLOAD_TRIPS
        if scene.lasted(f"{unit.id} overload", cornered, scene.limits.delay):
            yield Finding(Effect.TRIP, "overloaded its motor at its least speed", unit.id)
        elif load > 0.9:  # against a static head, power rises faster than the cube of speed
            slower = _slowed(unit, speed, load**-0.2)
            yield Finding(Effect.SLOW, f"the motor of {unit.id} is at its rating", unit.id, slower, wants_help=True)


def high_source(scene: Scene) -> Findings:
    if scene.station.control.goal is not Goal.PRESSURE:  # a closed network has nowhere to put the water
        now, lately = scene.beyond("source", "high")
        if lately:
            yield Finding(Effect.MUST_RUN, "the source is too high", worsening=now)


def low_delivery(scene: Scene) -> Findings:
    now, lately = scene.beyond("delivery", "low")
    if lately:
        yield Finding(Effect.MUST_RUN, "the delivery tank is too low", worsening=now)


Rule = Callable[[Scene], Findings]

RULES: tuple[Rule, ...] = (
    operator_stop,
    out_of_service,
    permissive,
    unread_drive,
    too_many_running,
    low_source,
    full_delivery,
    unknown_level,
    low_suction,
    overpressure,
    dry_run,
    dead_head,
    end_of_curve,
    motor_overload,
    high_source,
    low_delivery,
)
