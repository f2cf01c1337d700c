"""The flow to show for each running pump: its best guess, set right by what has been learned, and its error."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.diagnostics.estimation.observation import METER_ACCURACY, TANK_ACCURACY
from controller.signals.image import Calibration, FlowSource


class Guess(NamedTuple):
    """A running pump in this cycle. `flow` is by its meter, or else by the station file's curves."""

    flow: float
    source: FlowSource | None
    speed: float
    head: float | None
    shaft: float | None


class Shown(NamedTuple):
    flow: float
    source: FlowSource | None
    error: float | None = None  # one standard deviation as a share; not known before the pump has run steadily
    judges: bool = True  # whether an efficiency may be worked out from it


def shown_flows(guesses: Mapping[str, Guess], calibration: Calibration, *, metered: bool) -> dict[str, Shown]:
    """`metered` is whether the station has a meter. One that has failed leaves the flow unknown."""
    shown, shared = {}, {}
    meter_error = math.hypot(METER_ACCURACY, calibration.noise.flow)
    for name, guess in guesses.items():
        flow, source, anchor = guess.flow, guess.source, calibration.anchors.get(name)
        if calibration.false_meters and calibration.false_meters & {"flow", f"{name}.flow"}:
            shown[name] = Shown(flow, source, judges=False)
        elif source is FlowSource.OWN_METER:
            shown[name] = Shown(flow, source, meter_error)
        elif source is FlowSource.SHARED_METER:
            shown[name], shared[name] = Shown(flow, source), anchor and anchor.follow(*guess[2:])
        elif metered or not (followed := anchor and anchor.follow(*guess[2:])):
            shown[name] = Shown(flow, source, judges=False)
        elif name in calibration.measured:
            shown[name] = Shown(followed[0], FlowSource.TANK, math.hypot(followed[1], TANK_ACCURACY))
        else:
            shown[name] = Shown(followed[0], FlowSource.CURVE, followed[1], judges=False)
    parts = {name: each for name, each in shared.items() if each}
    if parts and len(parts) == len(shared):
        scale = sum(guesses[name].flow for name in parts) / sum(flow for flow, _ in parts.values())
        for name, (flow, error) in parts.items():
            shown[name] = Shown(flow * scale, FlowSource.SHARED_METER, math.hypot(error, meter_error))
    return shown
