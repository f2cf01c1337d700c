"""From what the estimator has found to alarm conditions: a blockage, a changed main, and a drifting meter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from controller.alarms.board import Condition, Kind
from controller.diagnostics.coverage import listed
from controller.diagnostics.estimation.estimates import MainEstimate
from controller.diagnostics.estimation.estimator import EstimatorRecord
from controller.diagnostics.usage import Usage
from controller.model.point import DAY, HOUR
from controller.signals.image import ProcessImage

# Each alarm clears at half of what raises it.
BLOCKED = 0.12  # of a pump's flow
RESISTANT = 0.04  # of the head, above the station file's system curve
LEAKING = 0.015  # of the head, below both that curve and what has been usual
BURST = 0.2  # of the head, below that curve: needs no usual
MAIN_DELAY = 600.0  # s, for resistance. A leak does not wait.
_USUAL_AFTER = 900.0  # s of running
_METER_EXPLAINS = (Kind.LOW_EFFICIENCY, Kind.OFF_BEP, Kind.BLOCKAGE, Kind.SYSTEM_RESISTANCE)


@dataclass
class DiagnosisRecord:
    """Kept across restarts. A condition stands until the pumps have run and shown it gone."""

    standing: list[Condition] = field(default_factory=list)
    blocked: list[str] = field(default_factory=list)  # pumps that are, or that may be
    usual: MainEstimate | None = None  # the main as it was, up to a day of running ago


class Diagnosis:
    def __init__(self, learned: EstimatorRecord, record: DiagnosisRecord, usage: Usage) -> None:
        self._learned, self._record, self._usage = learned, record, usage

    def stands(self, kind: Kind, pump: str | None = None) -> Condition | None:
        return next((each for each in self._record.standing if (each.kind, each.pump) == (kind, pump)), None)

    def review(self, image: ProcessImage | None) -> None:
        """Call whenever the estimates have changed."""
        self._record.standing = [*self._meters(), *self._blockages(image), *self._main(image)]

    def _meters(self) -> Iterator[Condition]:
        for name, doubt in self._learned.doubts.items():
            if doubt.proven:
                yield Condition(
                    Kind.SENSOR_FAULT,
                    f"The meter {name} reads about {abs(doubt.gain):.0%} {'high' if doubt.gain > 0 else 'low'}.",
                    name.rpartition(".")[0] or None,
                    subject=name,
                    expected="The flow on which the pumps' head and their power agree.",
                    cause="A fouled or drifting flow meter, or a wrong scale in the station file.",
                    action="Check the meter against a tank's rise or fall. If it is true, reset the main's baseline.",
                    explains=_METER_EXPLAINS,
                )

    def _blockages(self, image: ProcessImage | None) -> Iterator[Condition]:
        record = self._record
        shares = {name: each.blockage for name, each in self._learned.pumps.items() if each.blockage.value > 0.01}
        sure = [
            name
            for name, share in shares.items()
            if (share.value > BLOCKED / 2 and self.stands(Kind.BLOCKAGE, name))
            or (share.value > BLOCKED and share.at_least > share.value / 3)
        ]
        for name in sure:
            flow, share = self._learned.pumps[name].flow * HOUR, shares[name].value
            message = f"{name} passes {share:.0%} less than it should, though it draws its usual power."
            yield self._blockage(name, message, f"{flow / (1 - share):,.0f} m3/h, where it passes {flow:,.0f}.", image)
        # Behind one meter, equal pumps that run together look the same whichever of them is blocked.
        suspects = [name for name in shares if name not in sure]
        lost = sum(shares[name].value for name in suspects)
        unplaced = len(suspects) > 1 and lost > BLOCKED / (2 if self.stands(Kind.BLOCKAGE) else 1)
        if unplaced:
            message = f"One of {listed(suspects)} passes too little. Running without each in turn will show which."
            yield self._blockage(None, message, f"More flow, by about {lost:.0%} of one pump's.", image)
        record.blocked = sure + suspects * unplaced

    def _blockage(self, pump: str | None, message: str, expected: str, image: ProcessImage | None) -> Condition:
        before = self.stands(Kind.BLOCKAGE, pump)
        energy, cost = (before.kwh_per_day, before.cost_per_day) if before else (None, None)
        if pump and image and (loss := self._learned.pumps[pump].efficiency_loss):
            energy, cost = self._usage.waste(loss.value, image, pump)
        return Condition(
            Kind.BLOCKAGE,
            message,
            pump,
            expected=expected,
            cause="Rags or debris in the impeller, or a valve that is partly shut. Less likely, the flow meter.",
            action="Take the pump out of service and clear it. Then run it, or reset its baseline.",
            kwh_per_day=energy,
            cost_per_day=cost,
        )

    def _main(self, image: ProcessImage | None) -> Iterator[Condition]:
        main, record = self._learned.main, self._record
        if main is None:
            record.usual = None
            return
        head, excess = abs(main.head), main.excess
        if self.stands(Kind.SYSTEM_RESISTANCE):
            resistant = excess.value > RESISTANT / 2 * head
        else:
            resistant = excess.value > RESISTANT * head and excess.at_least > RESISTANT / 2 * head
        if resistant:
            yield self._resistance(main, image)

        usual, limit = record.usual, BURST * head
        expected = min(usual.excess_at(main.flow), 0.0) if usual else 0.0
        if usual:
            extrapolated = usual.resistance.error * abs(main.flow**2 - usual.flow**2)
            limit = min(max(LEAKING * head, 3 * math.hypot(usual.excess.error, extrapolated, excess.error)), limit)
        fall = expected - excess.value
        if fall > (LEAKING * head / 2 if self.stands(Kind.LEAK) else limit):
            yield self._leak(main, main.head + expected)
        elif (
            main.seconds >= (usual.seconds + min(usual.seconds / 2, DAY) if usual else _USUAL_AFTER)
            and fall < limit / 2
        ):
            record.usual = main

    def _resistance(self, main: MainEstimate, image: ProcessImage | None) -> Condition:
        needs, before = main.head + main.excess.value, self.stands(Kind.SYSTEM_RESISTANCE)
        energy, cost = (before.kwh_per_day, before.cost_per_day) if before else (None, None)
        if image and image.estimated_flow:
            energy, cost = self._usage.waste(main.excess.value / needs, image)
        return Condition(
            Kind.SYSTEM_RESISTANCE,
            f"The main takes {needs:.1f} m at {main.flow * HOUR:,.0f} m3/h: {main.excess.value:.1f} m too much.",
            delay=MAIN_DELAY,
            expected=f"{main.head:.1f} m, by the station file's system curve.",
            action="Check the valves and air valves along the main, and the gauge. If all are sound, correct `system`.",
            kwh_per_day=energy,
            cost_per_day=cost,
        )

    def _leak(self, main: MainEstimate, expected: float) -> Condition:
        needs = main.head + main.excess.value
        return Condition(
            Kind.LEAK,
            f"The main takes only {needs:.1f} m at {main.flow * HOUR:,.0f} m3/h: {expected - needs:.1f} m too little.",
            expected=f"{expected:.1f} m at this flow.",
            cause="A burst or leaking main, an open scour valve, or a pressure sensor that reads low.",
            action="Inspect the main. If it has burst, stop the station. If it is sound, reset the main's baseline.",
        )
