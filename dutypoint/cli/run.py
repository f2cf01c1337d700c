"""`dutypoint run`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from controller.station.problems import InputError
from dutypoint.cli.common import DataOption, ForOption, PortOption, StationArgument, duration


def run(
    station: StationArgument,
    data: DataOption = Path("dutypoint-data"),
    port: PortOption = None,
    lasts: ForOption = None,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log one JSON object to a line.")] = False,
) -> None:
    """Run the service against the buses that the station file names.

    Example: `dutypoint run station.yaml --data /var/lib/dutypoint`
    """
    import asyncio

    from controller.control.operator.handler import lacks_for_auto
    from controller.station.bundled import locate
    from controller.station.load import load_station
    from controller.station.settings import Mode
    from controller.telemetry.logs import start_logging
    from dutypoint.live.host import host

    seconds = duration(lasts, math.inf)
    loaded = load_station(station, to_run=True)
    if not loaded.wiring.drives:
        raise InputError(
            f"{station}: `run` needs `buses`, and a `drive` for each pump, and this file has no drive. "
            "`demo` works without them."
        )
    if loaded.control.mode is Mode.AUTO and (lacks := lacks_for_auto(loaded)):
        raise InputError(f"{station}: `mode: auto` needs {', '.join(lacks)}")
    start_logging(loaded, as_json=log_json)
    asyncio.run(host(loaded, locate(station, "stations"), data.resolve(), port, seconds))
