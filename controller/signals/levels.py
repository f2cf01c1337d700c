"""A tank's level: whether to believe its sensor, and what to go by when not."""

import math
from collections.abc import MutableMapping
from dataclasses import dataclass, replace
from typing import Literal

from controller.model.tank import Tank
from controller.signals.image import TankLevel
from controller.signals.timers import Timers
from drivers.signals import Quality, Reading

# Shares of the tank's operating range.
JUMP = 0.10  # beyond what the water could do in the time
FROZEN = 0.05  # that should have passed, in no less than a minute, while the reading never changed
_AT_LIMIT = 0.03  # by which a level that the guard has stopped at may be outside it
JUMP_SETTLES = 5.0  # s for which a new level must hold before it is used

# Reckoning errs toward a stop: the pumps move more than is thought, and the pattern less.
PUMPED, EXCHANGED = 1.15, 0.5


@dataclass(slots=True)
class LevelRecord:
    """Kept across restarts."""

    value: float | None = None  # the last reading believed
    believed_at: float = 0.0
    changed_at: float = 0.0
    drift: float = 0.0  # m3 that should have come or gone since it changed
    reckoned: float | None = None  # m3 in the tank
    offset: float = 0.0  # m by which the sensor may be reading high, after a jump
    gain: float = 1.0  # or the factor by which it may be; it counts only while there is an offset
    lead: float = 0.0  # m by which the reading has run ahead of anything that the water could do


class LevelWatch:
    def __init__(self, tank: Tank, side: Literal["source", "delivery"], most_flow: float) -> None:
        self.record = LevelRecord()
        self.name = f"{side}_level"
        self._tank, self._side = tank, side
        self._fills = 1 if side == "delivery" else -1  # what pumping does to it
        self._low, self._high = tank.level_range
        self._range = self._high - self._low
        self._most_flow = most_flow + 3 * tank.exchange.base * max(tank.exchange.pattern)
        self._timers = Timers(cycles=3)

    def update(
        self, sensors: MutableMapping[str, Reading], pumped: float, second: float, now: float, elapsed: float
    ) -> TankLevel:
        """Marks its own reading in `sensors` if it has jumped or frozen. `second` is of the wall clock's day."""
        record, tank, exchange = self.record, self._tank, self._tank.exchange.at(second)
        record.drift += abs(pumped - exchange) * elapsed
        if record.reckoned is not None:
            reckoned = record.reckoned + self._fills * (PUMPED * pumped - EXCHANGED * exchange) * elapsed
            record.reckoned = min(max(reckoned, tank.volume(0.0)), tank.volume(tank.height))
        reading = sensors.get(self.name, Reading())
        if reading.trusted is not None and (quality := self._screen(reading.trusted, now)) is not Quality.GOOD:
            reading = sensors[self.name] = replace(reading, quality=quality)
        self._heed_floats(sensors, reading.trusted)

        if reading.trusted is not None:
            levels = self._candidates(reading.trusted)
        elif record.reckoned is not None:
            levels = (tank.level(record.reckoned),)
        else:
            return TankLevel()
        rate = self._fills * (pumped - exchange) / tank.area(levels[0])
        return TankLevel(levels[0], min(levels), max(levels), reading.trusted is not None, rate)

    def _screen(self, value: float, now: float) -> Quality:
        record, tank = self.record, self._tank
        low, high = tank.volume_range
        frozen = record.drift > FROZEN * (high - low) and now - record.changed_at >= 60
        if value == record.value:
            record.believed_at = now
            self._timers.lasted("jump", False, now, 0)
            return Quality.FROZEN if frozen else Quality.GOOD
        before = value if record.value is None or frozen else record.value
        # A reading that runs away over several cycles has jumped as surely as one that does it in one.
        moved = record.lead + value - before
        lead = max(abs(moved) - self._most_flow * (now - record.believed_at) / tank.area(before), 0.0)
        jumped = lead > JUMP * self._range
        if jumped and not self._timers.lasted("jump", True, now, JUMP_SETTLES):
            return Quality.JUMPED
        self._timers.lasted("jump", False, now, 0)
        # A reading that comes back from well outside the range has most likely been mended.
        if jumped and (
            record.offset or self._low - _AT_LIMIT * self._range < before < self._high + _AT_LIMIT * self._range
        ):
            self._doubt(value, moved)
        record.value, record.believed_at, record.changed_at, record.drift = value, now, now, 0.0
        record.lead = 0.0 if jumped else math.copysign(lead, moved)
        record.reckoned = tank.volume(self._cautious(self._candidates(value)))
        return Quality.GOOD

    def _doubt(self, value: float, moved: float) -> None:
        """The sensor's zero may have shifted, or its span. A jump back by either measure ends the doubt."""
        record, slack = self.record, JUMP * self._range
        before, was_doubted = value - moved, bool(record.offset)
        gain = (record.gain if was_doubted else 1.0) * value / before if min(value, before) > slack / 4 else None
        record.offset += moved
        if abs(record.offset) <= slack or (was_doubted and gain and record.gain != 1 and abs(gain - 1) < 0.03):
            record.offset = 0.0
        record.gain = min(max(gain or 1.0, 0.25), 4.0)

    def _candidates(self, value: float) -> tuple[float, ...]:
        """What the level may be, given this reading."""
        record = self.record
        return (value, value - record.offset, value / record.gain) if record.offset else (value,)

    def _cautious(self, levels: tuple[float, ...]) -> float:
        """The one nearest to a stop."""
        return max(levels) if self._fills > 0 else min(levels)

    def _heed_floats(self, sensors: MutableMapping[str, Reading], measured: float | None) -> None:
        """A float that is made pins the level. It shows up a sensor that disagrees, and can stand in for one."""
        record, slack = self.record, JUMP * self._range
        low, high = (sensors.get(f"{self._side}_{end}_float", Reading()).trusted for end in ("low", "high"))
        if low or high:
            pinned = self._low if low else self._high
            if measured is None:
                record.reckoned = self._tank.volume(pinned)
            elif (measured - pinned) * (1 if low else -1) > slack:
                record.offset, record.gain = measured - pinned, 1.0
        elif record.reckoned is None and (high if self._fills > 0 else low) is not None:
            record.reckoned = self._tank.volume(self._high - slack if self._fills > 0 else self._low + slack)
