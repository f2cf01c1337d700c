"""Runs one station-day past the checker."""

import math
import random
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta

from benchmarks.campaign.blind_spots import Leaps
from benchmarks.campaign.checker import Breach, Checker
from benchmarks.campaign.days import ClockStep, Day, Incident, Optimizer, Restart, Stall
from benchmarks.campaign.supply import Supply
from controller.control.goals.level import LevelRule
from controller.control.operator.commands import ManualSpeed, OperatorCommand, OutOfService, Refused, Reset, StopStation
from controller.control.station_controller import Decision
from controller.outcome import Outcome
from controller.signals.image import Snapshot
from controller.station.settings import Goal, Mode
from drivers.signals import Action
from dutypoint.studies.virtual import VirtualStation

COARSE = 60.0  # s
IN_HAZARD = 8.0  # s, the longest step while a hazard is being timed
BEFORE_FAULT, AFTER_FAULT, AFTER_START = 2.0, 15.0, 10.0  # s of 1 s steps; from there they double


@dataclass
class Result:
    seed: int
    station: str
    cycles: int = 0
    fine_cycles: int = 0
    commands: int = 0
    breaches: list[Breach] = field(default_factory=list)
    supply_lost: dict[str, float] = field(default_factory=dict)  # s, needlessly, by what had gone wrong
    crash: str | None = None


class Trial(VirtualStation):
    """A virtual station whose every command is judged, and whose service can be made to fail."""

    def __init__(self, day: Day) -> None:
        plain = day.station.control.goal is Goal.LEVEL and not day.planned
        super().__init__(day.station, day.scenario, day.start, LevelRule if plain else None)
        self.result = Result(day.seed, day.name)
        self.checker, self._supply = Checker(self.plant), Supply(self.plant)
        self._incidents, self._length = deque(day.incidents), day.length
        changes = [at for event in day.scenario.events for at in (event.at, event.at + event.lasts)]
        self._marks = deque(sorted([*changes, *(at for at, _ in day.incidents), math.inf]))
        self._fine_until, self._period, self._skew = AFTER_FAULT, 1.0, 0.0
        self._leaps = Leaps(self.plant)
        self._madness: str | None = None
        self._dice = random.Random(day.seed)
        self.tamper()

    def tamper(self) -> None:
        """Called for each new core."""
        decide = self.core.control.decide

        def perhaps_mad(*arguments, **options) -> Decision:
            if self._madness == "throws":
                raise ArithmeticError("made to fail")
            decision = decide(*arguments, **options)
            return replace(decision, speeds=self._nonsense()) if self._madness else decision

        self.core.control.decide = perhaps_mad

    def cycles(self) -> Iterator[Outcome]:
        while self.plant.elapsed < self._length:
            while self._incidents and self._incidents[0][0] <= self.plant.elapsed:
                self.suffer(self._incidents.popleft()[1])
            period = self._next_period()
            outcome = self.cycle(period)
            yield outcome
            period = 1.0 if self.plant.elapsed < self._fine_until else period
            self._supply.watch(period, self.checker, in_auto=outcome.mode is Mode.AUTO, madness=self._madness)
            self.result.fine_cycles += period == 1
            self.plant.advance(period)
        self.result.supply_lost = self._supply.lost

    def cycle(self, period: float) -> Outcome:
        plant, result = self.plant, self.result
        clock = plant.clock + timedelta(seconds=self._skew)
        image = self.field.read()
        outcome = self.core.step(Snapshot(plant.elapsed, clock, period, image))
        self._leaps.watch(image)
        for breach in self.checker.judge(outcome.commands, period, advisory=outcome.mode is Mode.ADVISORY):
            readings = {name: each.trusted for name, each in image.sensors.items()}
            result.breaches.append(replace(breach, readings=readings, leaps=dict(self._leaps.greatest)))
        if any(each.action is Action.RUN and not plant.motors[name].run for name, each in outcome.commands.items()):
            self._fine_until = max(self._fine_until, plant.elapsed + AFTER_START)
        self.field.write(outcome.commands)
        if job := self.core.control.planning.take_job():
            self.core.control.planning.deliver(job())
        result.cycles, result.commands = result.cycles + 1, result.commands + len(outcome.commands)
        return outcome

    def suffer(self, incident: Incident) -> None:
        match incident:
            case Restart(downtime):
                self.restart(downtime)
                self.tamper()
                self._after_gap()
            case Stall(seconds):
                for _ in range(round(seconds)):
                    self.field.write({})
                    self.plant.advance(1.0)
                self._after_gap()
            case ClockStep(seconds):
                self._skew += seconds
            case Optimizer(madness):
                self._madness = madness
            case _:
                self._order(incident)

    def _after_gap(self) -> None:
        self.checker.restarted()
        self._fine_until = self.plant.elapsed + AFTER_FAULT

    def _order(self, order: OperatorCommand) -> None:
        """The checker hears only of orders that the operator was told had been taken."""
        try:
            self.core.order(order, "campaign")
        except Refused:
            return
        checker = self.checker
        match order:
            case StopStation(stopped):
                checker.stopped = stopped
            case OutOfService(pump, out):
                (checker.out_of_service.add if out else checker.out_of_service.discard)(pump)
            case ManualSpeed(pump, speed, lasts):
                checker.held_still[pump] = self.plant.elapsed + lasts - COARSE if speed == 0 else 0.0
            case Reset(pump):
                checker.operator_reset(pump)

    def _next_period(self) -> float:
        now = self.plant.elapsed
        while self._marks[0] - BEFORE_FAULT <= now:
            self._fine_until = max(self._fine_until, self._marks.popleft() + AFTER_FAULT)
        longest = IN_HAZARD if self.checker.is_timing else COARSE
        self._period = 1.0 if now <= self._fine_until else min(2 * self._period, longest)
        return min(self._period, self._marks[0] - BEFORE_FAULT - now)

    def _nonsense(self) -> dict[str, float]:
        choices = {
            "flat_out": (1.0,),
            "nothing": (0.0,),
            "flicker": (0.0, 0.85, 1.0),
            "garbage": (math.nan, math.inf, -math.inf, -1.0, 1e-9, 0.895, 50.0),
        }[self._madness]
        return {pump.id: self._dice.choice(choices) for pump in self.station.pumps}


def run_day(day: Day) -> Result:
    trial = Trial(day)
    try:
        deque(trial.cycles(), maxlen=0)
    except Exception as error:  # a crash is a result, and must not end the campaign
        trial.result.crash = f"{error!r} at {trial.plant.elapsed:.0f} s"
    return trial.result
