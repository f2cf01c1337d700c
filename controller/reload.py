"""Noticing that the station file or its price file has changed, and reading it again."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from controller.alarms.board import Condition, Kind
from controller.background import aside
from controller.control.operator.commands import Refused
from controller.model.tariff import Tariff
from controller.station.load import load_station
from controller.station.problems import CannotStart, InputError
from controller.station.station import Station
from controller.station.tariff import reread_prices

LOOKS_EVERY = 1.0  # s

log = logging.getLogger(__name__)


class _Watched:
    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._taken = self._last = self._stamp()

    def changed(self) -> bool:
        """Once for each change, and only when the file has stood still since the last look: it may be half written."""
        before, self._last = self._last, self._stamp()
        if self._last != before or self._last == self._taken:
            return False
        self._taken = self._last
        return True

    def _stamp(self) -> tuple[int, ...]:
        try:
            found = self.path.stat() if self.path else None
        except OSError:
            return ()
        return (found.st_mtime_ns, found.st_size, found.st_ino) if found else ()


class Reloader:
    """What it has read waits in `station` and `tariff` until the cycle takes it. A bad file changes nothing."""

    def __init__(self, station: Station, file: Path | None) -> None:
        self.station: Station | None = None
        self.tariff: Tariff | None = None
        self.asked = False  # read the station file even if it is unchanged, for the tables and profiles that it names
        self._file = _Watched(file)
        self._problems: dict[str, str] = {}
        self.follow(station)

    def follow(self, station: Station) -> None:
        """The station that is now in force."""
        self._tariff = tariff = station.tariff
        self._prices = _Watched(Path(tariff.file.path) if tariff and tariff.file else None)
        self._problems.clear()

    def refuse(self, subject: str, error: Exception) -> None:
        why = str(error)
        if not isinstance(error, InputError | CannotStart | Refused):
            log.error("The changed %s file could not be taken up.", subject, exc_info=error)
            why = f"it met a fault in Dutypoint ({type(error).__name__}); the log has more."
        self._problems[subject] = f"The changed {subject} file was refused: {why}"

    def conditions(self) -> Iterator[Condition]:
        for subject, message in list(self._problems.items()):
            yield Condition(Kind.STATION_FILE, message, subject=subject)

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(LOOKS_EVERY)
            with suppress(RuntimeError):  # no thread could be started
                await aside(self._look)

    def _look(self) -> None:
        if self._file.changed() or self.asked:
            self.asked = False
            self._try("station", self._read_station)
        if self._prices.changed():
            self._try("price", self._read_prices)

    def _try(self, subject: str, read: Callable[[], None]) -> None:
        try:
            self._problems.pop(subject, None)
            read()
        except Exception as error:  # whatever it is, the next edit must be noticed
            self.refuse(subject, error)

    def _read_station(self) -> None:
        if self._file.path:
            self.station = load_station(self._file.path, to_run=True)

    def _read_prices(self) -> None:
        if self._tariff:
            self.tariff = reread_prices(self._tariff)
            log.info("New prices have been read from %s.", self._prices.path)
