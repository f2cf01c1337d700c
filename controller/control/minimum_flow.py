"""A pump that is weaker than its curve may be too slow to open its check valve. It is speeded up before it trips."""

from collections.abc import Mapping

from controller.signals.scan import Signals
from controller.signals.timers import Timers, weight

AFTER = 10.0  # s with no flow; a damped meter is slow to show a start
RISE = 0.01  # of rated speed, in a second
MOST_RISE = 0.1  # in one cycle
FADES = 600.0  # s: a time constant


class MinimumFlow:
    def __init__(self) -> None:
        self._added: dict[str, float] = {}
        self._timers = Timers(cycles=1)

    def raised(self, speeds: Mapping[str, float], signals: Signals) -> dict[str, float]:
        image, added = signals.image, {}
        for name in image.pumps:
            pump = signals.pumps.get(name)
            shut = pump is not None and pump.delivers is False and not pump.no_demand
            due = self._timers.on_delay(name, shut, image.now, max(AFTER - image.elapsed, 0.0))
            if pump and speeds.get(name):
                before = self._added.get(name, 0.0)
                rise = min(RISE * image.elapsed, MOST_RISE) if due else -before * weight(image.elapsed, FADES)
                added[name] = min(before + rise, 1.0)
        self._added = added
        return {name: speed + added.get(name, 0.0) for name, speed in speeds.items()}
