"""The guard, through which every command passes. It holds whatever the optimizer, the plan or an operator asks.

From the strongest: advisory mode and a pump in hand (no write at all); an operator's stop or out-of-service; a
protective stop; a pump's rest, its starts and the most pumps running; a protective slowing; must-run; and last, what
was asked, least run time included.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.control.operator.settings import OperatorSettings
from controller.control.sequencing.pump_controller import RESET, STOP, PumpController
from controller.control.sequencing.pump_state import State
from controller.protection.table import RULES, Effect, Finding, Scene
from controller.signals.image import ProcessImage
from controller.station.settings import Mode
from controller.station.station import Station
from drivers.signals import Action, DriveCommand

ESCALATES = 30.0  # s for which a level may stay past its limit before must-run takes one more pump


@dataclass(frozen=True, slots=True)
class Verdict:
    """What the rules found this cycle, by rule. Control reads it to plan around the guard; nothing depends on that."""

    findings: tuple[tuple[str, Finding], ...]
    barred: Mapping[str, Finding]  # the strongest stop or refusal to start, for each pump that has one
    must_run: Finding | None


class Guard:
    def __init__(self, station: Station, units: Mapping[str, PumpController], settings: OperatorSettings) -> None:
        self.scene = Scene(station, units, settings)
        self.overruled: dict[str, Finding] = {}  # why each command of the last cycle was changed
        self._station, self._units = station, units
        self.verdict = Verdict((), {}, None)
        self._needed, self._needed_since = 0, 0.0

    def judge(self, image: ProcessImage) -> Verdict:
        self.scene.look(image)
        found = [(rule.__name__, finding) for rule in RULES for finding in rule(self.scene)]
        found.sort(key=lambda each: each[1].effect)
        barred: dict[str, Finding] = {}
        for _, finding in found:
            if finding.effect <= Effect.NO_START:
                for name in [finding.pump] if finding.pump else self._units:
                    barred.setdefault(name, finding)
        must_run = [finding for _, finding in found if finding.effect is Effect.MUST_RUN]
        self.verdict = Verdict(tuple(found), barred, max(must_run, key=lambda each: each.worsening, default=None))
        return self.verdict

    def enforce(self, asked: Mapping[str, DriveCommand], *, filling: bool = False) -> dict[str, DriveCommand]:
        """What may be written, given the last verdict. While an empty main is `filling`, must-run does not hurry it."""
        self.overruled = {}
        if not self._may_write:
            return {}
        commands = dict(asked)
        # Each step has the last word over those before it.
        self._must_run(commands, filling)
        self._limit_speeds(commands)
        self._slow(commands)
        self._stop_barred(commands)
        self._limit_starts(commands)
        self._limit_resets(commands)
        self._leave_hand(commands)
        return commands

    @property
    def _may_write(self) -> bool:
        return self.scene.settings.mode is Mode.AUTO

    def _must_run(self, commands: dict[str, DriveCommand], filling: bool) -> None:
        image, finding, barred = self.scene.image, self.verdict.must_run, self.verdict.barred
        if finding is None:
            self._needed = 0
            return
        others = sum(not unit.driven and image.pumps[name].estimated_speed > 0 for name, unit in self._units.items())
        stopping = {name for name, bar in barred.items() if bar.effect is not Effect.NO_START}
        driven = [unit for name, unit in self._units.items() if unit.driven and name not in stopping]
        if not self._needed or (finding.worsening and image.now - self._needed_since >= ESCALATES):
            self._needed = min(max(self._needed + 1, others + len(driven)), self._station.max_running)
            self._needed_since = image.now
        idle = [unit for name, unit in self._units.items() if unit.may_start(urgent=True) and name not in barred]
        # One start at a time: a pump that was asked for anyway, or else the one that has run least.
        idle.sort(key=lambda unit: (commands.get(unit.id, STOP).action is not Action.RUN, unit.record.run_seconds))
        starting = any(unit.state is State.STARTING for unit in driven)
        for unit in (driven + idle[: not starting])[: max((1 if filling else self._needed) - others, 0)]:
            asked = commands.get(unit.id, STOP)
            if not filling or asked.action is not Action.RUN:
                self._overrule(
                    commands, unit.id, unit.toward(0.0 if filling else unit.pump.speed_range[1], image), finding
                )

    def _limit_speeds(self, commands: dict[str, DriveCommand]) -> None:
        for name, command in commands.items():
            if command.action is Action.RUN:
                unit, image = self._units[name], self.scene.image
                speed = unit.within_reach(command.speed, image)
                # A skip band may be crossed, but not stayed in.
                commands[name] = unit.toward(speed, image) if speed == unit.speed else DriveCommand(Action.RUN, speed)

    def _slow(self, commands: dict[str, DriveCommand]) -> None:
        for _, finding in self.verdict.findings:
            if finding.effect is Effect.SLOW and commands.get(finding.pump or "", STOP).speed > finding.speed:
                unit = self._units[finding.pump or ""]
                below = min([finding.speed, *(low for low, high in unit.pump.skip_bands if low < finding.speed < high)])
                commands[unit.id] = DriveCommand(Action.RUN, max(below, unit.least_speed))
                self.overruled[unit.id] = finding  # also when it cannot be slowed, so that help is sent

    def _stop_barred(self, commands: dict[str, DriveCommand]) -> None:
        image, out_of_service = self.scene.image, self.scene.settings.out_of_service
        turns = image.period  # pumps that wind down together still stop a second apart
        for name, finding in self.verdict.barred.items():
            unit, asked = self._units[name], commands.get(name)
            if finding.effect is Effect.NO_START and unit.state is not State.STOPPED:
                continue
            if unit.state is State.LOST and unit.command is None:
                continue  # it was not ours when last seen, and may be in hand
            if finding.effect is Effect.TRIP:
                unit.fail(finding.reason, self._station.protection.hold_off)
            stop = STOP
            if finding.effect is Effect.WIND_DOWN and unit.state is State.RUNNING:
                stop = unit.wind_down(image) if turns > 0 else unit.toward(0.0, image)
                turns -= stop is STOP
            if (
                asked is None
                or (asked.action is Action.RUN and asked.speed >= stop.speed)
                or (asked == RESET and name in out_of_service)
            ):
                self._overrule(commands, name, stop, finding)

    def _limit_starts(self, commands: dict[str, DriveCommand]) -> None:
        image, urgent = self.scene.image, self.verdict.must_run is not None
        busy = sum(unit.driven or image.pumps[name].estimated_speed > 0 for name, unit in self._units.items())
        for name, command in commands.items():
            unit = self._units[name]
            if command.action is Action.RUN and not unit.driven:
                if unit.may_start(urgent=urgent) and busy < self._station.max_running:
                    busy += 1
                else:
                    commands[name] = STOP

    def _limit_resets(self, commands: dict[str, DriveCommand]) -> None:
        for name, command in commands.items():
            if command.action is Action.RESET and not self._units[name].wants_reset:
                commands[name] = STOP

    def _leave_hand(self, commands: dict[str, DriveCommand]) -> None:
        for name, unit in self._units.items():
            if unit.state is State.HAND:
                commands.pop(name, None)
                self.overruled.pop(name, None)

    def _overrule(self, commands: dict[str, DriveCommand], name: str, command: DriveCommand, why: Finding) -> None:
        if commands.get(name) != command:
            commands[name], self.overruled[name] = command, why
