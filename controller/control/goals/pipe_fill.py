"""Filling an empty main gently: one pump at a set speed, with feedback off, until the pressure is there."""

from controller.signals.image import ProcessImage
from controller.station.settings import PipeFill


class PipeFiller:
    def __init__(self, settings: PipeFill | None) -> None:
        self.timed_out = False  # the main never filled: it may have burst
        self._settings = settings
        self._since: float | None = None

    @property
    def filling(self) -> bool:
        return self._since is not None

    def speed(self, image: ProcessImage) -> float | None:
        """The speed to fill at, if the main is empty. Judged at rest: under a running pump, low pressure is a fire."""
        settings = self._settings
        if settings is None:
            return None
        at_rest = not any(pump.estimated_speed for pump in image.pumps.values())
        if image.pressure is not None and image.pressure >= settings.until:
            self._since, self.timed_out = None, False
        elif at_rest and image.pressure is not None:
            self._since = image.now
        elif self._since is not None and image.now - self._since >= settings.timeout:
            self._since, self.timed_out = None, True
        return settings.speed if self.filling else None
