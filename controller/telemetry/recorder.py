"""Everything that is recorded or sent, behind the few calls that the service makes."""

import asyncio
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from controller.alarms.board import Condition, Kind
from controller.background import aside
from controller.outcome import Event, EventKind, Outcome
from controller.panel import Panel
from controller.station.problems import InputError
from controller.station.station import Station
from controller.telemetry.database import FILE_NAME, reading, version
from controller.telemetry.influx import InfluxUplink
from controller.telemetry.mqtt import MqttUplink
from controller.telemetry.notifier import Notifier
from controller.telemetry.sampling import Entry, Sampler
from controller.telemetry.uplink import Uplink
from controller.telemetry.writer import Writer

OPENS_WITHIN, CLOSES_WITHIN = 0.5, 3.0  # s

log = logging.getLogger(__name__)


class Recorder:
    def __init__(self, panel: Panel, folder: Path) -> None:
        self._panel, self._station = panel, panel.station
        self._sampler = Sampler(panel.station, simulated=panel.simulated)
        self._writer = Writer(folder / FILE_NAME, panel.station.history)
        self._uplinks: list[Uplink] = []
        self._begun = False
        self._changing: asyncio.Task[None] | None = None
        self._troubles: dict[str, Condition] = {}

    async def __aenter__(self) -> Self:
        """Raises InputError for a history that a later release wrote, or a secret that is not set."""
        self._adopt(self._build())
        with suppress(TimeoutError):
            await asyncio.wait_for(aside(self._refuse_a_later_format), OPENS_WITHIN)
        self._writer.start()
        self._panel.reports["telemetry"] = self._report
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.flush(), CLOSES_WITHIN)
            if self._changing:
                await self._changing
            await self._end_uplinks()
        finally:
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.wrap_future(self._writer.flush(close=True)), CLOSES_WITHIN)

    def record(self, outcome: Outcome) -> None:
        """Called in every cycle. It never blocks and never raises."""
        try:
            self._follow_the_station()
            for uplink in self._uplinks:
                if isinstance(uplink, Notifier):
                    for event in outcome.events:
                        uplink.take(event)
            self._writer.period, layout = outcome.image.period, self._sampler.layout
            self._writer.add(self._sampler.sample(outcome), [Entry(layout, event) for event in outcome.events])
            self._troubles.pop("recorder", None)
        except Exception as error:  # a fault here must not stop the pumps
            if "recorder" not in self._troubles:
                log.exception("A cycle could not be recorded.")
            message = f"Cycles are not being recorded: {error!r}."
            self._troubles["recorder"] = Condition(
                Kind.STORAGE, message, subject="recorder", cause="A fault in Dutypoint."
            )

    async def flush(self) -> None:
        """Return once all that has been recorded is on disk, or the disk has refused it."""
        await asyncio.wrap_future(self._writer.flush())

    def conditions(self) -> Iterator[Condition]:
        """Its own troubles, which become alarms."""
        yield from self._troubles.values()
        yield from self._writer.conditions()
        for uplink in self._uplinks:
            yield from uplink.conditions()

    def _report(self) -> dict[str, Any]:
        report: dict[str, Any] = {"history": self._writer.report(), "influxdb": None, "mqtt": None, "notifications": []}
        for uplink in self._uplinks:
            if isinstance(uplink, Notifier):
                report["notifications"].append(uplink.report())
            else:
                report[uplink.name] = uplink.report()
        return report

    def _follow_the_station(self) -> None:
        if not self._begun:  # only now, so that loading their libraries does not delay the first commands
            self._begun = True
            for uplink in self._uplinks:
                uplink.start()
        if (station := self._panel.station) is self._station:
            return
        changed = _uplink_settings(station) != _uplink_settings(self._station)
        self._station, self._sampler = station, Sampler(station, simulated=self._panel.simulated)
        self._writer.settings = station.history
        if changed:
            self._changing = asyncio.create_task(self._change_uplinks(self._changing))

    async def _change_uplinks(self, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            await earlier
        try:
            uplinks = self._build()
        except InputError as error:
            message = f"The uplinks stay as they were: {error}."
            self._troubles["uplinks"] = Condition(Kind.STATION_FILE, message, subject="uplinks")
            return
        self._troubles.pop("uplinks", None)
        await self._end_uplinks()
        self._adopt(uplinks)
        for uplink in uplinks:
            uplink.start()

    def problem(self) -> str | None:
        """Why its uplinks could not be set up on this computer, without setting them up."""
        try:
            self._build()
        except InputError as error:
            return str(error)
        return None

    def _build(self) -> list[Uplink]:
        """Raises InputError."""
        station, writer, layout = self._station, self._writer, self._sampler.layout
        uplinks: list[Uplink] = [Notifier(each, n, writer, layout) for n, each in enumerate(station.notifications, 1)]
        if station.influxdb:
            uplinks.append(InfluxUplink(station.influxdb, writer, layout))
        if station.mqtt:
            uplinks.append(MqttUplink(station.mqtt, writer, self._panel, self._note_refusal))
        return uplinks

    def _adopt(self, uplinks: list[Uplink]) -> None:
        self._uplinks = uplinks
        self._writer.sent = 0 if any(isinstance(uplink, InfluxUplink) for uplink in uplinks) else None

    async def _end_uplinks(self) -> None:
        await asyncio.gather(*(uplink.end() for uplink in self._uplinks))

    def _note_refusal(self, text: str, by: str) -> None:
        log.info("order by %s: %s", by, text)
        event = Event(self._panel.outcome.image.clock, EventKind.ORDER, "Command", text, by=by)
        self._writer.add(None, [Entry(self._sampler.layout, event)])

    def _refuse_a_later_format(self) -> None:
        with suppress(sqlite3.Error), reading(self._writer.path) as database:  # the writer sees to any other trouble
            version(database, self._writer.path)


def _uplink_settings(station: Station) -> object:
    return station.name, station.influxdb, station.mqtt, station.notifications
