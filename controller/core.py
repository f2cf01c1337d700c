"""The controller's core: one synchronous step from a snapshot to commands and events.

The service drives it over Modbus; studies and fault campaigns drive the same core on virtual time.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from datetime import datetime

from controller.alarms.board import AlarmBoard, Condition, Kind
from controller.control.conditions import control_conditions
from controller.control.goals.duty import GoalMaker
from controller.control.operator.commands import ManualSpeed, OperatorCommand, Refused, Reset
from controller.control.operator.handler import CommandHandler, lacks_for_auto
from controller.control.operator.settings import Leaving, OperatorSettings
from controller.control.sequencing.pump_controller import PumpController
from controller.control.sequencing.pump_state import State
from controller.control.sequencing.sequencer import Sequencer
from controller.control.station_controller import Decision, StationController
from controller.diagnostics.instruments import instrument_conditions
from controller.diagnostics.monitor import Monitor
from controller.outcome import Event, EventKind, Outcome, PumpStatus
from controller.protection.guard import Guard, Verdict
from controller.retained import SAVES_EVERY, RetainedState
from controller.savings.tally import Savings, Tally
from controller.signals.image import ProcessImage, Snapshot
from controller.signals.scan import Scanner
from controller.station.settings import Mode
from controller.station.station import Station
from drivers.signals import Action, DriveCommand

HANDOVER_WITHIN = 600.0  # s, after which the station stays in auto
_UNMET_FOR = 180.0  # s
_RECORDED_CHANGE = 0.02  # of rated speed


class Core:
    def __init__(self, station: Station, memory: RetainedState | None = None, *, goal: GoalMaker | None = None) -> None:
        """`goal` takes the place of the station's own, so that a study can run the station another way."""
        memory = deepcopy(memory) or RetainedState()
        self.station = station
        self.settings = _settings(station, memory)
        self.units = {
            pump.id: PumpController(pump, station.wiring.drives.get(pump.id), station.control) for pump in station.pumps
        }
        self.scanner = Scanner(station)
        self.control = StationController(station, self.units, self.settings, memory.planning, goal)
        self.guard = Guard(station, self.units, self.settings)
        self._sequencer = Sequencer(self.units)
        self.monitor = Monitor(station, memory.health)
        self._alarms = AlarmBoard(memory.alarms)
        self._tally = Tally(station, memory.savings)
        self._handler = CommandHandler(station, self.units, self.settings, self._alarms, self.monitor)
        self._health, self._savings = self.monitor.report(), Savings(None, 0.0, 0.0)
        self._findings: list[Condition] = []  # of this step, from the parts that may throw
        self._events: list[Event] = []
        self._recorded: dict[str, DriveCommand] = {}
        self._seen: ProcessImage | None = None
        self._now, self._clock = memory.now, memory.clock or datetime.fromtimestamp(0, station.timezone)
        self._recall(memory)

    def step(self, snapshot: Snapshot, conditions: Iterable[Condition] = ()) -> Outcome:
        """`conditions` are the caller's own troubles, such as a full disk, which become alarms like any other."""
        self._now, self._clock = snapshot.now, snapshot.clock
        image = self._seen = self.scanner.assess(snapshot)
        for unit in self.units.values():
            unit.observe(image, commanding=self.settings.mode is Mode.AUTO)
        self._review_standing(image)
        verdict = self.guard.judge(image)
        decision = self._decide(image, verdict)
        asked = self._sequencer.commands(decision.speeds, image, verdict.barred)
        commands = self.guard.enforce(asked, filling=self.control.filler.filling)
        for name, unit in self.units.items():
            unit.sent(commands.get(name))
        self._record(image, commands, decision.reason)
        self._learn(image, decision)
        self._sound(image, [*conditions, *self._conditions(image, verdict, decision)])
        return self._outcome(image, commands, decision)

    def order(self, order: OperatorCommand, by: str) -> str:
        """Say what was done, or raise Refused. Either way it is recorded with the next step."""
        clock, subject, pump = self._clock, type(order).__name__, getattr(order, "pump", None)
        try:
            self._refuse_if_barred(order)
            done = self._handler.take(order, by, self._now, clock)
        except Refused as refusal:
            self._events.append(Event(clock, EventKind.ORDER, subject, f"Refused: {refusal}", pump, by))
            raise
        if order == Reset():
            self.scanner.forgive()
        self._events.append(Event(clock, EventKind.ORDER, subject, done, pump, by))
        return done

    def plan_now(self) -> bool:
        """Make the plan that the last step asked for, if any, for a caller that can wait. Whether one was made."""
        planning = self.control.planning
        try:
            if not (job := planning.take_job()):
                return False
            planning.deliver(job())
        except Exception as error:
            planning.deliver(error)
        return True

    def wind_up(self) -> None:
        """Ramp the pumps to a stop because the service is ending. Unlike an operator's stop, it is not remembered."""
        self.guard.scene.exiting = True

    @property
    def ending(self) -> bool:
        return self.guard.scene.exiting

    @property
    def at_rest(self) -> bool:
        """Whether no pump is turning under our command, so that falling silent trips none under load."""
        return not any(unit.command and (unit.driven or unit.state is State.STOPPING) for unit in self.units.values())

    @property
    def has_news(self) -> bool:
        """Whether an order has yet to be acted on."""
        return bool(self._events)

    def successor(self, station: Station) -> "Core":
        """A core for the edited station, which takes over the running pumps. Raises Refused."""
        commanded = [name for name, unit in self.units.items() if unit.command and unit.driven]
        for name in commanded:
            old, new = self.station.wiring.drives[name], station.wiring.drives.get(name)
            place = (self.station.wiring.buses[old.bus].address, old.unit, old.offset)
            if not new or not new.commandable or (station.wiring.buses[new.bus].address, new.unit, new.offset) != place:
                raise Refused(
                    f"it moves or removes the drive of {name}, which is running; take it out of service first"
                )
        if self.settings.mode is Mode.AUTO and (lacks := lacks_for_auto(station)):
            raise Refused(f"auto needs {', '.join(lacks)}")
        core = Core(station, self.memory())
        if self.settings.mode is Mode.AUTO and core.settings.mode is Mode.ADVISORY:
            core.settings.mode, core.settings.leaving = Mode.AUTO, Leaving.STOP
        return core

    def memory(self) -> RetainedState:
        """A copy, which another thread may save."""
        memory = RetainedState(
            now=self._seen.now if self._seen else 0.0,
            clock=self._seen.clock if self._seen else None,
            standing=self.settings,
            units={name: unit.record for name, unit in self.units.items()},
            levels={side: watch.record for side, watch in self.scanner.watches.items()},
            referee=self.scanner.referee.record,
            latches=self.guard.scene.latches,
            appetites=self.guard.scene.appetites,
            trim=self.control.trim.head,
            alarms=self._alarms.record,
            health=self.monitor.record,
            planning=self.control.planning.record,
            savings=self._tally.record,
            file_mode=self.station.control.mode,
            file_out_of_service=set(self.station.out_of_service),
            file_set_point=_set_point(self.station),
        )
        return deepcopy(memory)

    def _recall(self, memory: RetainedState) -> None:
        for name, unit in self.units.items():
            unit.record, unit.fed_until = memory.units.get(name, unit.record), memory.now + SAVES_EVERY
        for side, watch in self.scanner.watches.items():
            watch.record = memory.levels.get(side, watch.record)
        if {"flow", "discharge_pressure"} <= self.station.wiring.sensors.keys():  # or no dispute could ever end
            self.scanner.referee.record = memory.referee
        self.guard.scene.latches, self.guard.scene.appetites = memory.latches, memory.appetites
        self.control.trim.recall(memory.trim)

    @contextmanager
    def _contained(self, part: str) -> Iterator[None]:
        """Whatever the optimizer or the estimator throws, the guard must go on running."""
        try:
            yield
        except Exception as error:
            message = f"The {part} has failed ({error!r}). The guard still protects the station."
            self._findings.append(Condition(Kind.OPTIMIZER, message, subject=None if part == "optimizer" else part))

    def _decide(self, image: ProcessImage, verdict: Verdict) -> Decision:
        strained = any(finding.wants_help for finding in self.guard.overruled.values())
        with self._contained("optimizer"):
            decision = self.control.decide(image, verdict, strained=strained)
            self._findings += self.control.planning.conditions()
            return decision
        return self.control.hold("Holding the speeds: the optimizer has failed.")

    def _learn(self, image: ProcessImage, decision: Decision) -> None:
        with self._contained("estimator"):
            self._findings += self.monitor.conditions(image)
            self._health = health = self.monitor.report()
            self.scanner.calibration = health.calibration
            self.control.adopt(health.learned, image)
        with self._contained("tally of savings"):
            tariff, advising = self.control.planning.tariff, self.settings.mode is not Mode.AUTO
            self._savings = self._tally.update(image, decision.advice, self._health.learned, tariff, advising=advising)

    def _refuse_if_barred(self, order: OperatorCommand) -> None:
        if isinstance(order, ManualSpeed) and order.speed and order.pump in self.units:
            unit, bar = self.units[order.pump], self.guard.verdict.barred.get(order.pump)
            stopped_by_hand = order.pump in self.settings.manual and not self.settings.manual[order.pump].speed
            if bar and not stopped_by_hand:
                raise Refused(f"The guard will not run {unit.id}: {bar.reason}.")
            if self.settings.mode is Mode.AUTO and not unit.driven and unit.state is not State.STOPPED:
                raise Refused(f"{unit.id} cannot be started: its state is {unit.state.replace('_', ' ')}.")

    def _review_standing(self, image: ProcessImage) -> None:
        standing = self.settings
        standing.manual = {name: manual for name, manual in standing.manual.items() if image.now < manual.until}
        if standing.leaving is None:
            return
        unsure = any(
            unit.unaccounted or (unit.state is State.LOST and image.pumps[name].estimated_speed)
            for name, unit in self.units.items()
        )
        if self.at_rest and not unsure and not any(unit.driven for unit in self.units.values()):
            standing.enter(Mode.ADVISORY)
            self._events.append(Event(image.clock, EventKind.MODE, standing.mode, "No pump is under command now."))
        elif standing.leaving is Leaving.HANDOVER and image.now - standing.leaving_since >= HANDOVER_WITHIN:
            standing.leaving = None
            self._events.append(Event(image.clock, EventKind.MODE, standing.mode, "Nobody took the pumps over."))

    def _conditions(self, image: ProcessImage, verdict: Verdict, decision: Decision) -> Iterator[Condition]:
        yield from instrument_conditions(self.station, image)
        yield from control_conditions(self.units, verdict, image)
        while self._findings:
            yield self._findings.pop(0)
        if decision.unmet and not self.settings.stopped:
            yield Condition(Kind.GOAL_NOT_MET, decision.unmet, delay=_UNMET_FOR)
        if self.control.filler.timed_out:
            yield Condition(Kind.PROTECTION, "The main did not fill in time: it may have burst.", subject="pipe_fill")

    def _sound(self, image: ProcessImage, conditions: list[Condition]) -> None:
        raised, cleared = self._alarms.update(conditions, image.now, image.clock)
        for kind, alarms in ((EventKind.ALARM_CLEARED, cleared), (EventKind.ALARM_RAISED, raised)):
            for alarm in alarms:
                about = alarm.condition
                self._events.append(Event(image.clock, kind, about.kind, about.message, about.pump, alarm=alarm))

    def _record(self, image: ProcessImage, commands: Mapping[str, DriveCommand], reason: str) -> None:
        for name, unit in self.units.items():
            while unit.changes:
                state = unit.changes.pop(0)
                self._events.append(
                    Event(image.clock, EventKind.STATE, state, f"{name} is {state.replace('_', ' ')}.", name)
                )
            command, before = commands.get(name), self._recorded.get(name)
            if command and (
                not before
                or before.action is not command.action
                or abs(before.speed - command.speed) >= _RECORDED_CHANGE
            ):
                self._recorded[name] = command
                self._events.append(self._command_event(image.clock, name, command, reason))

    def _command_event(self, clock: datetime, name: str, command: DriveCommand, reason: str) -> Event:
        finding = self.guard.overruled.get(name) or self.guard.verdict.barred.get(name)
        what = f"run at {command.speed:.1%}" if command.action is Action.RUN else command.action
        why, by = (f"{finding.reason}.", "guard") if finding else (reason, "controller")
        return Event(clock, EventKind.COMMAND, command.action, f"{name} {what}: {why}", name, by)

    def _outcome(self, image: ProcessImage, commands: Mapping[str, DriveCommand], decision: Decision) -> Outcome:
        standing, planning = self.settings.copy(), self.control.planning
        events, self._events = tuple(self._events), []
        return Outcome(
            image=image,
            commands=commands,
            mode=standing.mode,
            reason=decision.reason,
            advice=decision.advice,
            pumps={name: _status(unit, standing) for name, unit in self.units.items()},
            board=self._alarms.alarms,
            events=events,
            settings=standing,
            health=self._health,
            outlook=planning.outlook,
            savings=self._savings,
            price=planning.tariff.price_at(image.clock) if planning.tariff else None,
        )


def _status(unit: PumpController, standing: OperatorSettings) -> PumpStatus:
    record, manual = unit.record, standing.manual.get(unit.id)
    out = unit.id in standing.out_of_service
    return PumpStatus(unit.state, out, record.run_seconds, record.start_count, manual)


def _set_point(station: Station) -> str:
    return f"{station.control.goal} {station.control.flow} {station.control.pressure}"


def _settings(station: Station, memory: RetainedState) -> OperatorSettings:
    """What operators had decided, under whatever has been changed in the station file since."""
    standing, ids = memory.standing, {pump.id for pump in station.pumps}
    if memory.file_mode is not station.control.mode or lacks_for_auto(station):
        standing.enter(Mode.ADVISORY if lacks_for_auto(station) else station.control.mode)
    returned = memory.file_out_of_service - station.out_of_service
    standing.out_of_service = (
        (standing.out_of_service - returned) | (station.out_of_service - memory.file_out_of_service)
    ) & ids
    standing.manual = {name: manual for name, manual in standing.manual.items() if name in ids}
    if memory.file_set_point != _set_point(station):
        standing.flow = standing.pressure = standing.zone = None
    return standing
