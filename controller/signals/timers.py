"""Timers for conditions that must last before they count."""

import math
from collections.abc import Hashable


class Timers:
    """One on-delay per key. A few cycles must agree as well, since one cycle of a fast simulation spans a minute."""

    def __init__(self, cycles: int = 2) -> None:
        self._cycles = cycles
        self._running: dict[Hashable, tuple[float, int]] = {}
        self._asked: set[Hashable] = set()

    def forget_unasked(self) -> None:
        """Stop the timers that nobody has asked about since the last call."""
        self._running = {key: timer for key, timer in self._running.items() if key in self._asked}
        self._asked = set()

    def lasted(self, key: Hashable, holds: bool, now: float, seconds: float) -> bool:
        if not holds:
            self._running.pop(key, None)
            return False
        self._asked.add(key)
        since, count = self._running.get(key, (now, 0))
        self._running[key] = since, count + 1
        return now - since >= seconds and count + 1 >= self._cycles


def weight(elapsed: float, time_constant: float) -> float:
    """How far a first-order filter moves toward its input in `elapsed` seconds."""
    return 1 - math.exp(-elapsed / time_constant) if time_constant > 0 else 1.0
