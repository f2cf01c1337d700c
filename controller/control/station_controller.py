"""From the goal to each pump's wanted speed. Nothing here is trusted with safety: the guard follows it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from controller.control.chooser import Chooser
from controller.control.goals.duty import Duty, GoalMaker, GoalRule, HeadCurve, Ids, Kit
from controller.control.goals.flow import FlowGoal
from controller.control.goals.pipe_fill import PipeFiller
from controller.control.goals.pressure import PressureGoal
from controller.control.operator.settings import Leaving, Manual, OperatorSettings
from controller.control.scheduling.planned import PlannedLevel, PlanningRecord
from controller.control.sequencing.pump_controller import PumpController
from controller.control.sequencing.pump_state import FAULTED, State
from controller.control.sequencing.speeds import Balancer, planned, speed_for
from controller.control.sequencing.staging import Call, Stager
from controller.control.trim import Trim
from controller.model.hydraulics import Hydraulics
from controller.model.point import OperatingPoint
from controller.model.split import head_at_flow
from controller.optimizer.dispatch import Dispatch
from controller.protection.guard import Verdict
from controller.protection.table import Effect
from controller.signals.image import ProcessImage
from controller.station.settings import Goal, Mode
from controller.station.station import Station

TAKEOVER = 5.0  # s for which pumps found running keep their speeds


@dataclass(frozen=True, slots=True)
class Decision:
    speeds: Mapping[str, float]  # wanted now; a pump that is left out is to stop
    reason: str
    advice: OperatingPoint | None = None  # where the station should settle, by the curves
    unmet: str | None = None  # how the station falls short of its goal


class StationController:
    def __init__(
        self,
        station: Station,
        units: Mapping[str, PumpController],
        settings: OperatorSettings,
        planning: PlanningRecord,
        goal: GoalMaker | None,
    ) -> None:
        self._station, self._units, self._settings = station, units, settings
        self.trim = Trim(station.hydraulics)
        self.chooser = Chooser(station)
        self.filler = PipeFiller(station.control.pipe_fill)
        kit = Kit(station, units, settings, self.chooser, self.trim)
        self.planning = PlannedLevel(kit, planning)  # idle unless it is the goal
        self.goal = goal(kit) if goal else self._goal(kit)
        self._stager = Stager(station, units, self.chooser)
        self._balancer = Balancer(units, self.chooser)
        self._known: set[str] = set()  # running pumps that have been given a place: in the team, or leaving it
        self._commanding_since: float | None = None

    def decide(self, image: ProcessImage, verdict: Verdict, *, strained: bool) -> Decision:
        settings, commanding = self._settings, self._settings.mode is Mode.AUTO
        self._commanding_since = (
            (image.now if self._commanding_since is None else self._commanding_since) if commanding else None
        )
        fill_speed = self.filler.speed(image) if commanding else None
        self._observe(image)
        usable = self._usable(verdict) if commanding else self._advisable(verdict)
        duty = self.goal.duty(image, usable)
        if duty is None:
            return self.hold("Holding the speeds: the sensors that the goal needs cannot be read.")
        call = self._call(duty, image, usable, commanding)
        if fill_speed:
            call = replace(call, room=min(call.room, 1))
        dispatch = self._stager.stage(call, strained=strained)
        flows, head = planned(dispatch, call.flow, call.curve) if dispatch else ({}, call.curve(0.0))
        advice, reason = self._advice(flows, head), self._reason(duty, call, dispatch, verdict)
        if settings.leaving is Leaving.HANDOVER:
            return replace(self.hold("Holding the speeds until each running pump is switched to hand."), advice=advice)
        if commanding and image.now - (self._commanding_since or 0) < TAKEOVER and self._found_running():
            return replace(self.hold("Taking over the running pumps at their speeds."), advice=advice)
        speeds = self._speeds(flows, head + duty.push, call, image)
        if fill_speed and speeds:
            speeds, reason = dict.fromkeys(flows, fill_speed), "Filling the main."
        orders = (_ordered(name, manual, image) for name, manual in settings.manual.items())
        return Decision(
            speeds | self._manual(), " ".join([*orders, reason]), advice, None if fill_speed else duty.unmet
        )

    def hold(self, reason: str) -> Decision:
        return Decision(
            {name: unit.speed for name, unit in self._units.items() if unit.driven} | self._manual(), reason
        )

    def adopt(self, learned: Hydraulics, image: ProcessImage) -> None:
        """Work by these curves. The feedback gives up what they now account for, so that the speeds do not jump."""
        if learned is not self.chooser.hydraulics:
            before = self._heads(image)
            self.chooser.adopt(learned)
            (made, needed), (was_made, was_needed) = self._heads(image), before
            if made is not None and needed is not None and was_made is not None and was_needed is not None:
                self.trim.shift(made - needed - (was_made - was_needed))

    def _goal(self, kit: Kit) -> GoalRule:
        if kit.station.control.goal is Goal.PRESSURE:
            return PressureGoal(kit)
        return FlowGoal(kit) if kit.station.control.goal is Goal.FLOW else self.planning

    def _found_running(self) -> bool:
        return any(
            unit.state is State.RUNNING and unit.since <= (self._commanding_since or 0) + 2
            for unit in self._units.values()
        )

    def _manual(self) -> dict[str, float]:
        return {name: manual.speed for name, manual in self._settings.manual.items()}

    def _heads(self, image: ProcessImage) -> tuple[float | None, float | None]:
        """The head that the curves in use make at the flow seen, and the head that is expected there."""
        hydraulics, made = self.chooser.hydraulics, image.curve_head
        if made is not None and image.metered_flow is not None and hydraulics is not self._station.hydraulics:
            speeds = ((pump.performance, image.pumps[pump.id].estimated_speed) for pump in hydraulics.pumps)
            made = head_at_flow([each for each in speeds if each[1]], image.metered_flow)
        by_pressure = self._station.control.goal is Goal.PRESSURE
        return made, image.head if by_pressure else hydraulics.head_needed(image.estimated_flow, image.levels)

    def _observe(self, image: ProcessImage) -> None:
        made, expected = self._heads(image)
        unsure = self.filler.filling or any(
            image.pumps[name].estimated_speed and unit.state not in (State.RUNNING, State.HAND)
            for name, unit in self._units.items()
        )
        along_main = self._station.control.goal is not Goal.PRESSURE
        self.trim.update(image, made, None if unsure else expected, along_main=along_main)

    def _usable(self, verdict: Verdict) -> Ids:
        """Ours to set. A pump found running joins the team as it is."""
        usable = []
        for name, unit in self._units.items():
            bar = verdict.barred.get(name)
            if name not in self._settings.manual and (
                (unit.driven and (bar is None or bar.effect is Effect.NO_START)) or (bar is None and unit.may_start())
            ):
                usable.append(name)
        driven = {name for name in usable if self._units[name].driven}
        self._stager.duty_pumps |= driven - self._known
        self._known = driven
        return frozenset(usable)

    def _advisable(self, verdict: Verdict) -> Ids:
        """Advice is for whoever runs the station, so a pump in hand counts as well as any."""
        self._known = set()
        self._stager.duty_pumps = frozenset()
        stopped = {name for name, bar in verdict.barred.items() if bar.effect is not Effect.NO_START}
        return frozenset(
            name for name, unit in self._units.items() if unit.state not in FAULTED and name not in stopped
        )

    def _call(self, duty: Duty, image: ProcessImage, usable: Ids, commanding: bool) -> Call:
        """The duty, less what the pumps in hand, at a manual speed or out of touch are giving."""
        others = [
            (self.chooser.pumps[name].performance, speed)
            for name, unit in self._units.items()
            if commanding
            and (speed := image.pumps[name].estimated_speed)
            and (unit.state in (State.HAND, State.LOST) or name in self._settings.manual)
        ]
        flow = max(duty.flow, self._station.min_flow) if duty.flow > 0 else 0.0
        curve = self._within_reach(duty.curve, usable)
        other_flow = sum(curves.flow(curve(flow), speed) for curves, speed in others)
        ours = flow - other_flow
        if others and usable:  # too little to be worth a pump; more is needed to start one than to keep it
            least = min(self._units[name].pump.performance.bep_flow for name in usable)
            ours *= ours > (0.15 if self._stager.duty_pumps else 0.3) * least
        room = self._station.max_running - len(others)
        return Call(
            max(ours, 0.0),
            replace(curve, other_flow=other_flow),
            image.levels.source,
            usable,
            room,
            image.now,
            None if others else duty.pumps,
        )

    def _within_reach(self, curve: HeadCurve, usable: Ids) -> HeadCurve:
        """Where feedback asks for more head than any pump has, they do what they can rather than nothing."""
        reach = -1.0
        for name in usable:
            pump = self.chooser.pumps[name]
            curves, speed = pump.performance, pump.speed_range[1]
            flow = speed * max(curves.flow_range[0], 0.5 * curves.bep_flow)
            reach = max(reach, curves.head(flow, speed) - curve(flow) + curve.lift)
        untrimmed = 0.0 if curve.resistance is None else curve.lift - self.trim.head
        return replace(curve, lift=max(reach, untrimmed)) if usable and curve.lift > max(reach, untrimmed) else curve

    def _speeds(self, flows: dict[str, float], head: float, call: Call, image: ProcessImage) -> dict[str, float]:
        duty_pumps, units = self._stager.duty_pumps, self._units
        leaving = {name for name, unit in units.items() if unit.state is State.STOPPING} | (self._known - duty_pumps)
        speeds = self._balancer.speeds(flows, head, leaving, image)
        if not flows:  # the team cannot work on this curve by the model, which may be wrong: let the guard judge
            speeds = {name: units[name].speed for name in duty_pumps if units[name].driven}
        if flows and len(duty_pumps | self._known) <= call.room:
            speeds |= self._balancer.bridge(speeds, flows, head, self._known - duty_pumps, image)
        return speeds

    def _advice(self, flows: Mapping[str, float], head: float) -> OperatingPoint:
        pumps = self.chooser.pumps.values()
        points = (
            pump.at(flows[pump.id], speed_for(pump, flows[pump.id], head)) if pump.id in flows else pump.at(0.0, 0.0)
            for pump in pumps
        )
        return OperatingPoint(head - self.trim.head, tuple(points))

    def _reason(self, duty: Duty, call: Call, dispatch: Dispatch | None, verdict: Verdict) -> str:
        if not call.usable and (bar := next((each for each in verdict.barred.values() if each.pump is None), None)):
            return f"Stopped: {bar.reason}."
        if verdict.must_run:
            return f"Pumping at full speed: {verdict.must_run.reason}."
        if call.flow <= 0:
            return f"{duty.reason} A pump runs on for its least run time." if dispatch else duty.reason
        if dispatch is None:
            return f"{duty.reason} No pump is free to give it."
        if call.pumps and len(call.pumps) != (count := len(self._stager.duty_pumps)):
            return f"{duty.reason} For now {count} instead, to keep to the limits on starting and stopping."
        if abs(dispatch.point.flow - call.flow) > 0.05 * call.flow > 1e-6:
            return (
                f"{duty.reason} The pumps running can give no {'less' if dispatch.point.flow > call.flow else 'more'}."
            )
        return f"{duty.reason} That is outside the preferred range." if dispatch.outside_preferred else duty.reason


def _ordered(name: str, manual: Manual, image: ProcessImage) -> str:
    what = f"set to {manual.speed:.0%}" if manual.speed else "stopped"
    return f"{name} is {what} by order until {manual.ends(image):%H:%M}."
