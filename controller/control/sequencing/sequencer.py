"""From the speeds that are wanted to this cycle's commands: ramps, staggered starts and stops, and resets."""

import math
from collections.abc import Container, Mapping

from controller.control.sequencing.pump_controller import RESET, STOP, PumpController
from controller.control.sequencing.pump_state import State
from controller.signals.image import ProcessImage
from drivers.signals import Action, DriveCommand

STAGGER = 2.0  # s between two starts, and between two stops


class Sequencer:
    def __init__(self, units: Mapping[str, PumpController]) -> None:
        self._units = units
        self._last = {Action.RUN: -math.inf, Action.STOP: -math.inf}

    def commands(
        self, speeds: Mapping[str, float], image: ProcessImage, barred: Container[str] = ()
    ) -> dict[str, DriveCommand]:
        """A pump that is not in `speeds` is to stop. One that gets no command is not written to.

        The guard will refuse to start a pump that is `barred`, so that one takes no turn from the others.
        """
        commands = {}
        for name, unit in self._units.items():
            if command := self._command(unit, _sensible(unit, speeds.get(name, 0.0)), image, name in barred):
                commands[name] = command
        return commands

    def _command(self, unit: PumpController, speed: float, image: ProcessImage, barred: bool) -> DriveCommand | None:
        if unit.state is State.HAND:
            return None
        if unit.state is State.LOST:
            return _blind(unit, image.now)
        if unit.wants_reset:
            return RESET
        if speed and (unit.driven or (unit.may_start() and (barred or self._take_turn(Action.RUN, image)))):
            return unit.toward(speed, image)
        command = unit.wind_down(image)
        if unit.state is State.RUNNING and command is STOP and not self._take_turn(Action.STOP, image):
            return unit.toward(0.0, image)
        return command

    def _take_turn(self, action: Action, image: ProcessImage) -> bool:
        """A long cycle holds several turns."""
        turn = max(self._last[action] + STAGGER, image.now - max(image.period - STAGGER, 0.0))
        if turn > image.now:
            return False
        self._last[action] = turn
        return True


def _sensible(unit: PumpController, speed: float) -> float:
    """What is no speed at all starts no pump and stops none."""
    if math.isfinite(speed) and speed >= 0:
        return speed
    return max(unit.speed, unit.least_speed) if unit.driven else 0.0


def _blind(unit: PumpController, now: float) -> DriveCommand | None:
    """No pump is told to run unseen. Once its watchdog should have stopped it, it is told to stop, in case it hears."""
    if unit.command is None or unit.drive is None:
        return None
    return STOP if unit.command.action is not Action.RUN or now - unit.since > unit.drive.watchdog else None
