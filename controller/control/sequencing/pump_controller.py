"""A pumping unit as the controller tracks it: its state, its history, and the commands that it can take next."""

import math
from dataclasses import dataclass, field

from controller.control.sequencing.pump_state import DRIVEN, TRANSITIONS, Signal, State
from controller.model.point import DAY, HOUR
from controller.model.pump import Pump
from controller.signals.image import ProcessImage
from controller.station.settings import Control
from drivers.signals import Action, DriveCommand, DriveReading
from drivers.wiring import DriveWiring

STOP = DriveCommand(Action.STOP)
RESET = DriveCommand(Action.RESET)

# Seconds allowed for each step. Some drives take a few cycles to obey, however long a cycle is.
TO_TURN, TO_REACH_SPEED, TO_RESET, TO_STOP = 15.0, 120.0, 5.0, 180.0
_LEAST_CYCLES = 6
_AFTER_SILENCE = 2.0  # s before resetting a trip found on regaining contact: most likely the drive's watchdog
NEAR = 0.03  # of rated speed; a motor slips by about this much
_TO_BE_READ = 5.0  # s after the service starts; a slow line takes several cycles to go round
_UNFED_CYCLES = 3  # after a gap in the commands, in which a trip is put down to the watchdog


@dataclass(slots=True)
class UnitRecord:
    """Kept across restarts. Times are on the core's clock."""

    run_seconds: float = 0.0
    start_count: int = 0
    starts: list[float] = field(default_factory=list)  # of the last day
    turning: bool = False
    changed_at: float | None = None  # when it last started or stopped
    failures: list[float] = field(default_factory=list)
    failure: str = ""  # the last one, in words
    retry_at: float = 0.0
    locked_out: bool = False
    counted: bool = False  # the drive has a trip that counted as a failure, and has not yet been seen to clear
    reset_sent: bool = False  # for that trip
    stopped_at: float | None = None  # when it was last told to stop, for as long as it still turns


class PumpController:
    def __init__(self, pump: Pump, drive: DriveWiring | None, control: Control) -> None:
        self.pump, self.id, self.drive, self._control = pump, pump.id, drive, control
        self.record = UnitRecord()
        self.fed_until = math.inf  # the latest that the service before this one may have fed its watchdog
        self.state = State.LOST
        self.command: DriveCommand | None = None  # the last one sent, while in command
        self.speed = 0.0  # the reference in force, from which ramps go on
        self.least_speed = pump.nearest_speed(0.0)
        self.starts_per_hour = control.max_starts.per_hour
        self.changes: list[State] = []  # since they were last collected
        self.since, self._cycles, self._now = 0.0, 0, 0.0
        self._reading = DriveReading()
        self._selector = {"hand": 0.0, "auto": 1.0}
        self._heard = False
        self._stopped_blind = False  # it was running when it was lost, and may not have heard the stop since sent
        self._period, self._since_gap = math.inf, 0
        self._watched_since = math.inf

    def observe(self, image: ProcessImage, *, commanding: bool) -> None:
        self._now, self._cycles = image.now, self._cycles + 1
        self._watched_since = min(self._watched_since, image.now)
        self._reading = reading = image.field.drives.get(self.id, self._reading)
        if not commanding:
            self.command, self._stopped_blind = None, False
        if reading.known:
            self._count(reading, image.elapsed)
        before, signal, unfed = self.state, self._signal(image), self._went_unfed(image)
        if before is State.RUNNING and signal is Signal.IDLE and self.command and not unfed:
            self.fail("stopped without being told to")
        elif self._take(signal) and self.state is State.TRIPPED:
            self._note_trip(commanding, unfed)
        if self.state is State.HAND:
            self.command, self.record.stopped_at, self._stopped_blind = None, None, False
        if self.state is State.RUNNING and (before not in DRIVEN or not self.command):
            self._take_over(image.pumps[self.id].estimated_speed)
        self._time_out(image, commanding)

    def sent(self, command: DriveCommand | None) -> None:
        """Told every cycle what the guard let through."""
        if command is None:
            return
        record, was_run = self.record, self.command is not None and self.command.action is Action.RUN
        self._stopped_blind = self.state is State.LOST and (self._stopped_blind or was_run)
        self.command = command
        if record.counted and command.action is Action.RESET and not record.reset_sent:
            # A trip that has stood for long, as on a pump out of service, still uses up an attempt.
            record.reset_sent, record.failures[-1:] = True, [self._now] * bool(record.failures)
        record.stopped_at = self._now if record.turning and command.action is not Action.RUN else None
        if command.action is Action.RUN:
            self.speed = command.speed
            if self._take(Signal.START):
                self._count_start()
        else:
            self._take(Signal.RESET if command.action is Action.RESET else Signal.STOP)

    def fail(self, reason: str, wait: float | None = None) -> None:
        if self._take(Signal.FAILURE):
            self._note_failure(reason, True, wait)

    def release(self) -> None:
        """An operator's reset."""
        self.record.locked_out, self.record.failures, self.record.retry_at = False, [], self._now
        self.record.reset_sent = False
        self._take(Signal.RELEASE)

    @property
    def driven(self) -> bool:
        return self.state in DRIVEN

    @property
    def unaccounted(self) -> bool:
        """Whether it may be running though this service has yet to read it."""
        if self._heard or self.drive is None:
            return False
        may_turn = self.record.turning and self._watched_since - self.fed_until < self.drive.watchdog
        return self._now - self._watched_since < max(_TO_BE_READ, self.drive.watchdog * may_turn)

    @property
    def wants_reset(self) -> bool:
        due = self.state is State.TRIPPED and self._reading.tripped and self._now >= self.record.retry_at
        return due or self.state is State.RESETTING

    @property
    def must_run_on(self) -> bool:
        """Whether it has yet to run its least time."""
        if self.state is State.STARTING:
            return self._control.min_run > 0
        changed_at = self.record.changed_at
        return self.driven and changed_at is not None and self._now - changed_at < self._control.min_run

    def may_start(self, *, urgent: bool = False) -> bool:
        """Urgency waives the daily limit, which spares wear; the hourly one and the rest spare the motor itself."""
        record, limits, now = self.record, self._control.max_starts, self._now
        if self.state is not State.STOPPED or now < record.retry_at:
            return False
        if record.changed_at is not None and now - record.changed_at < self._control.min_rest:
            return False
        windows = ((limits.per_hour, HOUR), (None if urgent else limits.per_day, DAY))
        return not any(
            most and len(record.starts) >= most and now - record.starts[-most] < span for most, span in windows
        )

    def toward(self, speed: float, image: ProcessImage) -> DriveCommand:
        """One cycle's step. The first ramp, up to the least speed, is the drive's own."""
        return DriveCommand(Action.RUN, self.within_reach(self.pump.nearest_speed(speed), image))

    def within_reach(self, speed: float, image: ProcessImage) -> float:
        """The nearest speed that the pump's range and the station's ramp allow in this cycle."""
        if self.state is not State.RUNNING:
            return self.least_speed
        reach, top = self._reach(image), self.pump.nearest_speed(math.inf)
        speed = self.speed if math.isnan(speed) else min(max(speed, self.speed - reach), self.speed + reach)
        return min(max(speed, self.least_speed), top)

    def wind_down(self, image: ProcessImage) -> DriveCommand:
        """Ramp to the least speed, and stop from there."""
        if self.state is State.RUNNING and self.speed - self._reach(image) > self.least_speed:
            return self.toward(0.0, image)
        return STOP

    def overdue(self, seconds: float) -> bool:
        return self._now - self.since >= seconds and self._cycles >= _LEAST_CYCLES

    def _take_over(self, speed: float) -> None:
        """The drive's reference is the exact figure, unless it is left over from before the pump was in hand."""
        reference = self._reading.reference
        self.speed = reference if reference is not None and abs(reference - speed) <= NEAR else speed

    def _reach(self, image: ProcessImage) -> float:
        """A cycle that came late makes no larger step."""
        return min(image.elapsed, image.period) / self._control.ramp

    def _signal(self, image: ProcessImage) -> Signal:
        reading = self._reading
        for contact in self._selector:  # a contact that cannot be read is taken to stay as it was
            if (made := image.sensor(f"{self.id}.{contact}")) is not None:
                self._selector[contact] = made
        if self._selector["hand"] or not self._selector["auto"]:
            return Signal.LOCAL
        if not reading.known:
            return Signal.SILENCE
        if not reading.remote or not (self.drive and self.drive.commandable):
            return Signal.LOCAL
        if reading.tripped:
            return Signal.FAULT
        if not reading.running:
            return Signal.IDLE
        if self._told_to_stop():
            return Signal.UNASKED
        at_speed = reading.speed is None or reading.speed >= self.least_speed - NEAR
        return Signal.AT_SPEED if at_speed and not self._valve_shut(image) else Signal.TURNS

    def _told_to_stop(self) -> bool:
        """A stop that a service before this one began is finished, not taken for a running pump."""
        record = self.record
        if self._stopped_blind and not record.locked_out and (self._reading.speed or 0.0) > self.speed - NEAR:
            return False  # it never heard, so there is time for the ramp
        if record.locked_out or self.command:
            return record.locked_out or (self.command is not None and self.command.action is not Action.RUN)
        return record.stopped_at is not None and self._now - record.stopped_at < TO_STOP

    def _went_unfed(self, image: ProcessImage) -> bool:
        """Whether the drive's watchdog may just have fired: it was out of touch, or the cycle stalled."""
        watchdog = self.drive.watchdog if self.drive else math.inf
        stalled = image.elapsed >= max(watchdog - 1, 1.5 * self._period)
        gap = self.state is State.LOST or stalled or self._reading.age >= watchdog / 2
        self._period, self._since_gap = image.period, 0 if gap else self._since_gap + 1
        return self._since_gap < _UNFED_CYCLES

    def _valve_shut(self, image: ProcessImage) -> bool:
        return image.sensor(f"{self.id}.valve_open") == 0

    def _time_out(self, image: ProcessImage, commanding: bool) -> None:
        state, reading = self.state, self._reading
        if state is State.STARTING:
            if not reading.running and self.overdue(TO_TURN):
                self.fail("did not start")
            elif self._valve_shut(image) and self.overdue(self._control.valve_opens_within):
                self.fail("started, but its valve did not open")
            elif self.overdue(TO_REACH_SPEED):
                self.fail("did not reach its least speed")
        elif state is State.RESETTING and self.overdue(TO_RESET):
            self.fail("would not reset")
        if self.record.locked_out:
            self._take(Signal.GIVE_UP)
        elif not reading.tripped and (not commanding or (image.now >= self.record.retry_at and not reading.running)):
            self._take(Signal.WAITED)

    def _take(self, signal: Signal) -> bool:
        """Whether the state changed."""
        state = TRANSITIONS[self.state].get(signal, self.state)
        if state is self.state:
            return False
        self.state, self.since, self._cycles = state, self._now, 0
        self.changes.append(state)
        return True

    def _note_trip(self, commanding: bool, unfed: bool) -> None:
        """A trip that follows a gap is not counted, unless it stood before the gap and has withstood a reset."""
        record, fault_code = self.record, self._reading.fault_code
        counted = commanding and (record.reset_sent or not unfed)
        if counted or not record.counted:
            code = f" with fault code {fault_code}" if fault_code else ""
            self._note_failure(f"tripped{code}{'' if counted else ' while it had no commands'}", counted)

    def _note_failure(self, reason: str, counted: bool, wait: float | None = None) -> None:
        record, resets = self.record, self._control.resets
        if counted:
            record.failures = [*(at for at in record.failures if self._now - at < resets.within), self._now]
        record.locked_out |= not resets.attempts or (counted and len(record.failures) > resets.attempts)
        record.counted, record.reset_sent = counted, False
        wait = (resets.wait if counted else _AFTER_SILENCE) if wait is None else wait
        record.failure, record.retry_at = reason, max(record.retry_at, self._now + wait)

    def _count(self, reading: DriveReading, elapsed: float) -> None:
        """Hours and starts count whoever runs the pump."""
        record, turning = self.record, reading.running
        if not reading.tripped:
            record.counted = record.reset_sent = False
        if not turning:
            record.stopped_at = None
        if turning != record.turning:
            record.turning, record.changed_at = turning, self._now
            ours = self.command is not None and self.command.action is Action.RUN  # counted when it was sent
            if turning and self._heard and not ours:
                self._count_start()
        self._heard = True
        record.run_seconds += elapsed * turning

    def _count_start(self) -> None:
        record = self.record
        record.starts = [*(at for at in record.starts if self._now - at < DAY), self._now]
        record.start_count += 1
