"""The guard, through which every command passes. It keeps nothing, and can only reduce what was requested.

From the strongest: advisory mode and a pump in hand (no write at all); a stop; the limits on starting; a limit on
speed; the speed range, the ramp and the skip bands.
"""

from collections.abc import Mapping
from typing import NamedTuple

from controller.protection.causes import Cause
from controller.protection.pump_status import DRIVEN, GuardedPump, State
from controller.protection.results import Effect, Interlock, ProtectionResult
from controller.signals.image import MOST_SLIP
from drivers.signals import Action, DriveCommand

STOP = DriveCommand(Action.STOP)


class Limits(NamedTuple):
    auto: bool
    max_running: int
    step: float  # of rated speed: what the station's ramp allows in this cycle
    stops: int  # ramped stops that may end in this cycle; the others wait their turn at their minimum speed


class Guarded(NamedTuple):
    commands: dict[str, DriveCommand]
    reduced: dict[str, Interlock]  # by what, where protection changed a command


def guard(
    requests: Mapping[str, DriveCommand], protection: ProtectionResult, pumps: Mapping[str, GuardedPump], limits: Limits
) -> Guarded:
    guarded = Guarded({}, {})
    room = limits.max_running - sum(pump.state in DRIVEN or pump.speed > 0 for pump in pumps.values())
    stops = limits.stops
    for name, request in requests.items():
        pump = pumps[name]
        if not limits.auto or pump.state is State.HAND:
            continue
        if request.action is Action.RESET:
            out_of_service = any(
                each.cause is Cause.OUT_OF_SERVICE and each.pump == name for each in protection.interlocks
            )
            command = request if pump.may_reset and not out_of_service else STOP
        elif request.action is not Action.RUN:
            command = STOP
        elif pump.state in DRIVEN:
            command, by = _running(request.speed, pump, protection, limits.step, its_turn=stops > 0)
            if by:
                guarded.reduced[name] = by
        elif name in protection.inhibited:
            command, guarded.reduced[name] = STOP, protection.inhibited[name]
        elif pump.may_start and room > 0 and (pump.has_daily_start or protection.demand):
            command, room = DriveCommand(Action.RUN, pump.minimum_speed), room - 1
        else:
            command = STOP
        guarded.commands[name] = command
        stops -= pump.state in DRIVEN and command is STOP
    return guarded


def _running(
    speed: float, pump: GuardedPump, protection: ProtectionResult, step: float, *, its_turn: bool
) -> tuple[DriveCommand, Interlock | None]:
    name, by = pump.pump.id, None
    if protection.stops(name):
        by, speed = protection.inhibited[name], 0.0
        if by.effect is not Effect.RAMP_STOP or (its_turn and pump.at_minimum_after(step)):
            return STOP, by
    speed = pump.ramped(speed, step)
    if speed == pump.reference:  # a skip band may be crossed, but no speed in it is held
        speed = pump.ramped(pump.pump.nearest_speed(speed), step)
    # A motor that slips turns a little under its reference; one that is far under has yet to reach it.
    present = pump.reference if 0 <= pump.reference - pump.speed <= MOST_SLIP else pump.speed
    for limit in protection.limits(name) if pump.state is State.RUNNING else ():
        most = limit.factor * present
        most = pump.ramped(most, step) if limit.effect is Effect.RAMP_LIMIT and most < pump.reference else most
        if most < speed or (limit.factor < 1 and not by):
            most = min([most, *(low for low, high in pump.pump.skip_bands if low < most < high)])
            speed, by = max(min(most, speed), pump.minimum_speed), limit
    return DriveCommand(Action.RUN, speed), by
