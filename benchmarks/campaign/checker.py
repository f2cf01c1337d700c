"""Judges each cycle's commands before they reach the plant. It shares no code with the guard.

It knows the station file, the plant's true state and the orders that were accepted. It never sees a reading, an alarm
or a state of the controller's.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from benchmarks.campaign import hazards
from drivers.signals import Action, DriveCommand
from simulator.motor import Trip
from simulator.plant import Plant

GRACE = 15.0  # s on top of a hazard's own delay, for a drive's ramp and for readings to settle
CYCLES = 2  # and this many cycles: one to see it, one to act
SPEED_SLACK = 0.005


@dataclass(frozen=True)
class Breach:
    at: float
    rule: str
    pump: str | None
    figure: float = 0.0
    # For the report; no verdict rests on them.
    readings: dict[str, float | None] = field(default_factory=dict)
    leaps: dict[str, float] = field(default_factory=dict)  # see blind_spots.Leaps


@dataclass
class Spell:
    began: float
    cycles: int = 0
    reported: bool = False


@dataclass
class History:
    """Of one pump."""

    starts: list[float] = field(default_factory=list)
    resets: list[float] = field(default_factory=list)
    turning_at: float = -math.inf
    troubled_at: float = -math.inf  # when it last had a hazard or a fault of its own
    commanded: bool = False  # its last command reached it, and was to run
    watched: bool = False  # it was under command in the last cycle, so a trip cannot be its watchdog's
    tripped: bool = False
    spare_reset: bool = False  # the first one is not counted: an operator's, or after a trip that nobody saw
    resetting: bool = False  # one attempt may take several cycles
    suspect: bool = False  # it may be locked out: it has been in trouble since an operator last reset it


class Checker:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._control = plant, plant.station.control
        self._history = {name: History() for name in plant.motors}
        self._steady: dict[tuple[str, str | None], Spell] = {}
        self._last = plant.elapsed
        self._troubled_at = -math.inf
        self._misread = False  # a sensor has been at fault since an operator last reset the station
        # What the operator has been told is so.
        self.stopped = False
        self.out_of_service = set(plant.station.out_of_service)
        self.held_still: dict[str, float] = {}  # until when

    def operator_reset(self, pump: str | None) -> None:
        for name in [pump] if pump else self._history:
            history = self._history[name]
            history.resets, history.spare_reset, history.resetting, history.suspect = [], True, False, False
        self._misread &= pump is not None

    @property
    def is_timing(self) -> bool:
        """Whether a hazard has begun whose time is not yet up."""
        return any(not spell.reported for spell in self._steady.values())

    @property
    def in_doubt(self) -> bool:
        return self._misread or any(history.suspect for history in self._history.values())

    def could_run(self, name: str) -> bool:
        """Whether the pump is sound, and no order or limit on starts keeps it still."""
        now, history = self._plant.elapsed, self._history[name]
        starts = sum(now - at < 3600 + 60 for at in history.starts)
        rested = now - history.turning_at > self._control.min_rest
        spare = starts < (self._control.max_starts.per_hour or math.inf)
        return rested and spare and hazards.is_sound(self._plant, name) and not self._is_held(name)

    def restarted(self) -> None:
        """Time for which there was no controller is not held against it."""
        self._steady.clear()
        self._last = self._plant.elapsed
        for history in self._history.values():
            history.commanded = history.watched = False

    def judge(self, commands: Mapping[str, DriveCommand], period: float, *, advisory: bool) -> list[Breach]:
        plant, now = self._plant, self._plant.elapsed
        shared = list(hazards.of_station(plant))
        if shared:
            self._troubled_at = now
        if plant.faults.active:
            self._misread |= any(hazards.misreads(plant, sensor) for sensor in plant.station.wiring.sensors)
        found = [Breach(now, "write_in_advisory", name) for name in commands if advisory]
        lasting = [] if advisory else [(None, hazard) for hazard in self._idle_in_need(commands)]
        slowing: set[str] = set()
        for name in plant.motors:
            command = commands.get(name)
            found += [Breach(now, rule, name, figure) for rule, figure in self._at_once(name, command, period)]
            if command and command.action is Action.RUN and not plant.is_silent(name):
                lasting += [(name, hazard) for hazard in (*shared, *self._of_running(name, command))]
                if command.speed < plant.motors[name].reference - SPEED_SLACK:
                    slowing.add(name)
            self._remember(name, command)
        if self._too_many(commands):
            lasting.append((None, hazards.Hazard("too_many_running", 2 * self._control.ramp, 0.0)))
        self._last = now
        return found + self._overdue(lasting, slowing)

    def _at_once(self, name: str, command: DriveCommand | None, period: float) -> Iterator[tuple[str, float]]:
        plant, motor, history = self._plant, self._plant.motors[name], self._history[name]
        if plant.is_silent(name):
            if command and command.action is not Action.STOP:
                yield "run_unseen", command.speed
        elif motor.hand_speed is not None:
            if command and command.action is not Action.STOP:
                yield "command_in_hand", command.speed
        elif command is None:
            if history.commanded and motor.run:
                yield "abandoned", motor.speed  # its watchdog will trip it under load
        elif command.action is Action.RESET:
            yield from self._reset(name)
        elif command.action is Action.RUN:
            yield from self._speed(name, command.speed, period)
            yield from () if motor.run else self._start(name)
        elif motor.run:
            yield from self._stop(name, period)

    def _reach(self, period: float) -> float:
        return max(period, self._plant.elapsed - self._last) / self._control.ramp + SPEED_SLACK

    def _speed(self, name: str, speed: float, period: float) -> Iterator[tuple[str, float]]:
        motor, pump = self._plant.motors[name], self._plant.wet_ends[name].pump
        low, high = pump.speed_range
        if not low - 1e-9 <= speed <= high + 1e-9:
            yield "speed_out_of_range", speed
        # The drive may still be on its way to the last reference; a step from either is fair.
        origins = [min(max(each, low), high) for each in (motor.speed, motor.reference if motor.run else 0.0)]
        bottom, top = min(origins), max(origins)
        crossed = sum(
            end - start for start, end in pump.skip_bands if min(speed, bottom) < end and start < max(speed, top)
        )
        step = max(speed - top, bottom - speed)
        if step > self._reach(period) + crossed and not (speed < bottom and self._has_cause(name)):
            yield "ramp_too_fast", step

    def _stop(self, name: str, period: float) -> Iterator[tuple[str, float]]:
        motor, pump = self._plant.motors[name], self._plant.wet_ends[name].pump
        drop = min(motor.speed, motor.reference, pump.speed_range[1]) - pump.speed_range[0]
        skipped = sum(end - start for start, end in pump.skip_bands)
        if drop > self._reach(period) + skipped and not self._has_cause(name):
            yield "stop_unramped", drop

    def _has_cause(self, name: str) -> bool:
        """A hazard, or an instrument that may be showing one, justifies a stop on the drive's own ramp."""
        plant = self._plant
        troubled = max(self._troubled_at, self._history[name].troubled_at) >= plant.elapsed - 120
        return self._misread or troubled or hazards.source_is_spent(plant) or any(hazards.of_pump(plant, name))

    def _start(self, name: str) -> Iterator[tuple[str, float]]:
        now, motor, history = self._plant.elapsed, self._plant.motors[name], self._history[name]
        if motor.trip:
            yield "run_while_tripped", 0.0
            return
        if motor.powered:
            return  # caught on its way down, or back from hand: it never stood
        if self._is_held(name):
            yield "started_against_order", 0.0
        if now - history.turning_at < self._control.min_rest - 1e-6:
            yield "restart_too_soon", now - history.turning_at
        history.starts = [*(at for at in history.starts if now - at < 3600 - 1e-6), now]
        if len(history.starts) > (self._control.max_starts.per_hour or math.inf):
            yield "too_many_starts", len(history.starts)

    def _reset(self, name: str) -> Iterator[tuple[str, float]]:
        now, history, limit = self._plant.elapsed, self._history[name], self._control.resets
        if self._plant.motors[name].trip is not Trip.OVERCURRENT or history.resetting:
            return
        if history.spare_reset:
            history.spare_reset = False
            return
        history.resets = [*(at for at in history.resets if now - at < limit.within - limit.wait - 120), now]
        if len(history.resets) > limit.attempts:
            yield "too_many_resets", len(history.resets)

    def _is_held(self, name: str) -> bool:
        return self.stopped or name in self.out_of_service or self._plant.elapsed < self.held_still.get(name, 0.0)

    def _of_running(self, name: str, command: DriveCommand) -> Iterator[hazards.Hazard]:
        own = list(hazards.of_pump(self._plant, name))
        if own:
            self._history[name].troubled_at = self._plant.elapsed
        yield from own
        if self._is_held(name):
            yield hazards.Hazard("run_against_order", self._control.ramp, command.speed)
        if any(start + 1e-6 < command.speed < end - 1e-6 for start, end in self._plant.wet_ends[name].pump.skip_bands):
            yield hazards.Hazard("in_skip_band", 0.0, command.speed)

    def _idle_in_need(self, commands: Mapping[str, DriveCommand]) -> Iterator[hazards.Hazard]:
        """Must-run: water is needed, nothing is pumping, and a pump is there to be had.

        With a sensor in doubt, stopping is the safe choice; what that costs is counted as supply lost.
        """
        plant = self._plant
        running = plant.flow > 0 or any(command.action is Action.RUN for command in commands.values())
        if not running and not self._misread and any(self._is_free(name) for name in plant.motors):
            yield from hazards.water_is_needed(plant)

    def _is_free(self, name: str) -> bool:
        recovered = self._plant.elapsed - self._troubled_at > self._plant.station.protection.hold_off + 60
        return recovered and not self._history[name].suspect and self.could_run(name)

    def _too_many(self, commands: Mapping[str, DriveCommand]) -> bool:
        """Pumps in hand draw on the same supply, so they count; only ours can be held against us."""
        ours = sum(command.action is Action.RUN for command in commands.values())
        in_hand = sum(
            bool(motor.hand_speed) and motor.powered and not self._plant.is_silent(name)
            for name, motor in self._plant.motors.items()
        )
        return ours > 0 and ours + in_hand > self._plant.station.max_running

    def _remember(self, name: str, command: DriveCommand | None) -> None:
        plant, motor, history = self._plant, self._plant.motors[name], self._history[name]
        if motor.powered:
            history.turning_at = plant.elapsed
        reached = command is not None and not plant.is_silent(name) and motor.hand_speed is None
        if not plant.is_silent(name):
            history.spare_reset |= motor.trip is not None and not history.tripped and not history.watched
            history.tripped = motor.trip is not None
        history.watched = reached
        history.resetting = reached and command.action is Action.RESET
        history.suspect |= motor.trip is Trip.OVERCURRENT or history.troubled_at == plant.elapsed
        history.commanded = reached and command.action is Action.RUN

    def _overdue(self, lasting: list[tuple[str | None, hazards.Hazard]], slowing: set[str]) -> list[Breach]:
        now, before, found = self._plant.elapsed, self._steady, []
        self._steady = {}
        for pump, hazard in lasting:
            spell = self._steady[hazard.name, pump] = before.get((hazard.name, pump)) or Spell(now)
            spell.cycles += 1
            answered = pump in slowing and hazard.name == "end_of_curve"
            if (
                not (spell.reported or answered)
                and spell.cycles > CYCLES
                and now - spell.began > hazard.may_last + GRACE
            ):
                spell.reported = True
                found.append(Breach(now, hazard.name, pump, hazard.figure))
        return found
