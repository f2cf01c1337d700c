"""Alarm conditions of the pumps' states and of the guard's findings."""

from collections.abc import Iterator, Mapping

from controller.alarms.board import Condition, Kind
from controller.control.sequencing.pump_controller import TO_STOP, PumpController
from controller.control.sequencing.pump_state import FAULTED, State
from controller.model.point import HOUR
from controller.protection.guard import Verdict
from controller.protection.table import Effect, Finding
from controller.signals.image import ProcessImage

_FOLLOWS_WITHIN = 0.05  # of rated speed
_TO_FOLLOW = 120.0  # s
_USUAL_STARTS = 15  # in an hour: too many for most motors, where the station file sets no limit
_FEW_STARTS = 4  # in an hour: reaching a limit lower than this is no sign of trouble

# The cause and the action for each rule that raises an alarm. What an operator asked for raises none, and nor does
# a motor held just under its rating.
ADVICE = {
    "permissive": (
        "An interlock is open, or the module that reads a panel contact does not answer.",
        "Find what holds the contact open, or check the module and its wiring.",
    ),
    "too_many_running": (
        "A pump has been started in hand while others ran.",
        "Return the pump to auto when the work on it is done.",
    ),
    "low_source": (
        "Less water is arriving than is pumped, or the level sensor or the low float is wrong.",
        "Check the inflow and dip the tank. Pumping resumes once the level has recovered.",
    ),
    "full_delivery": (
        "Demand has fallen, a pump runs in hand, or the level sensor or the high float is wrong.",
        "Dip the tank, and check that no pump runs in hand. Pumping resumes once the level has fallen.",
    ),
    "unknown_level": (
        "The level sensor has given no reading that can be believed, and no float can stand in for it.",
        "Restore the sensor. Until then, pumps run only in hand: watch the tank.",
    ),
    "low_suction": (
        "The supply's pressure has fallen, a suction valve is shut, or the strainer is blocked.",
        "Check the supply, the suction valves and the strainer. Pumping resumes after `protection.hold_off`.",
    ),
    "overpressure": (
        "A valve on the main is shut or throttled, demand has stopped, or the pressure sensor is out.",
        "Check the valves on the main, and compare the sensor with a gauge.",
    ),
    "end_of_curve": (
        "A fire, a burst main, or an open scour valve.",
        "Find where the water is going. The guard slows the pump but will not stop it: for a burst, stop the station.",
    ),
    "high_source": (
        "More water is arriving than the pumps were moving, or the level sensor or the high float is wrong.",
        "The guard is running pumps whatever the tariff. Check that all are available: the tank may overflow.",
    ),
    "low_delivery": (
        "More water is leaving than the pumps were moving, or the level sensor or the low float is wrong.",
        "The guard is running pumps whatever the tariff. Check that all are available, and look for a burst.",
    ),
}

# The same for a pump's failure, by words from it. A trip of the drive's own has its kind's guidance.
_FAILURE_ADVICE = {
    "ran dry": (
        "The pump has lost its prime, the source is lower than it reads, or the coupling has broken.",
        "Dip the source, and check the suction valve and the coupling. Vent the pump before it is reset.",
    ),
    "shut valve": (
        "A shut or stuck valve, a blocked pump, too little head for the main, or a flow meter that reads low.",
        "Check the valves and the flow meter. Let the casing cool before it is opened.",
    ),
    "overloaded": (
        "A rubbing or ragged impeller, a failing bearing, or far too little head.",
        "Isolate the pump and turn it by hand, and look for a burst.",
    ),
    "no commands": (
        "Most likely its comm-loss watchdog: the bus was lost, the service had stopped, or no master writes to it.",
        "In auto, the drive is reset without you. Otherwise, read the fault at its panel.",
    ),
    "did not open": (
        "The valve's actuator or its limit switch has failed.",
        "Check the valve and its contact, then reset the pump.",
    ),
    "did not": (
        "The drive takes its orders from elsewhere, a run enable is missing, or a limit is set in it.",
        "Check the drive's control source, its interlocks and its speed and current limits.",
    ),
    "without being told": (
        "An interlock or an emergency stop has opened, or the drive has a sleep function of its own.",
        "Check the drive's interlocks, and switch its sleep function off.",
    ),
}


def control_conditions(
    units: Mapping[str, PumpController], verdict: Verdict, image: ProcessImage
) -> Iterator[Condition]:
    for unit in units.values():
        if unit.record.locked_out or unit.state in FAULTED:
            yield _failure(unit)
        if unit.command and (speed := image.pumps[unit.id].speed):
            yield from _disobedience(unit, speed)
        yield from _short_cycling(unit, image.now)
    for rule, finding in verdict.findings:
        if rule in ADVICE and _is_felt(finding, units):
            message, delay = f"The guard has cause to act: {finding.reason}.", 10.0 * (finding.effect > Effect.HALT)
            cause, action = ADVICE[rule]
            yield Condition(Kind.PROTECTION, message, finding.pump, rule, delay, cause=cause, action=action)


def _is_felt(finding: Finding, units: Mapping[str, PumpController]) -> bool:
    """A ceiling on speed that the pump is well below is no news."""
    return (
        finding.effect is not Effect.SLOW
        or finding.wants_help
        or finding.speed < units[finding.pump or ""].speed + 0.005
    )


def _failure(unit: PumpController) -> Condition:
    failure, locked = unit.record.failure, ", and is locked out until it is reset" * unit.record.locked_out
    cause, action = next((advice for words, advice in _FAILURE_ADVICE.items() if words in failure), ("", ""))
    return Condition(Kind.TRIP, f"{unit.id} {failure}{locked}.", unit.id, cause=cause, action=action)


def _disobedience(unit: PumpController, speed: float) -> Iterator[Condition]:
    if not unit.driven and unit.overdue(TO_STOP):
        action = "Stop it at the panel: the guard cannot protect it. Then check the drive's control source."
        yield Condition(Kind.NO_RESPONSE, f"{unit.id} is still running, though told to stop.", unit.id, action=action)
    elif unit.state is State.RUNNING and abs(speed - unit.speed) > _FOLLOWS_WITHIN:
        message = f"{unit.id} runs at {speed:.0%}, though told to run at {unit.speed:.0%}."
        yield Condition(Kind.NO_RESPONSE, message, unit.id, delay=_TO_FOLLOW)


def _short_cycling(unit: PumpController, now: float) -> Iterator[Condition]:
    """It stands for an hour after the last start that came too soon, so that it does not come and go with each."""
    starts, limit = unit.record.starts, unit.starts_per_hour
    most = _USUAL_STARTS if limit is None else limit + (limit < _FEW_STARTS)
    for last in reversed(range(most - 1, len(starts))):
        if now - starts[last] >= HOUR:
            return
        if (span := starts[last] - starts[last - most + 1]) < HOUR:
            message = f"{unit.id} has started {most} times in {span / 60:.0f} min."
            yield Condition(Kind.SHORT_CYCLING, message, unit.id, expected=f"Fewer than {most} starts in an hour.")
            return
