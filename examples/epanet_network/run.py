"""Run Dutypoint's controller on an EPANET network for a day."""

import warnings
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from epanet import toolkit as en

import dutypoint

HERE = Path(__file__).parent
TANK, HEADER = "HILL", "HEADER"  # the nodes at which the station measures its level and its pressure
MOTOR_EFFICIENCY, DRIVE_EFFICIENCY = 0.94, 0.97  # EPANET gives the power at the shaft
BAR_PER_M = 0.0981


def simulate(station, network, start):
    """The loop: solve the network, step the controller, and pass its commands to the pumps."""
    controller = dutypoint.Controller(station)
    pumps = {pump.id: en.getlinkindex(network, pump.id) for pump in station.pumps}
    tank, header = en.getnodeindex(network, TANK), en.getnodeindex(network, HEADER)
    nodes = range(1, en.getcount(network, en.NODECOUNT) + 1)
    customers = [node for node in nodes if en.getnodevalue(network, node, en.BASEDEMAND) > 0]
    speeds = dict.fromkeys(pumps, 0.0)  # % of rated speed
    levels, pressures, totals, alarms = [], [], Counter(), Counter()

    en.openH(network)
    en.initH(network, en.NOSAVE)
    while True:
        at = start + timedelta(seconds=en.runH(network))
        drives = {
            name: {
                "running": speeds[name] > 0,
                "tripped": False,
                "speed_pct": speeds[name],
                "reference_pct": speeds[name],
                "motor_kw": en.getlinkvalue(network, link, en.ENERGY) / MOTOR_EFFICIENCY,
            }
            for name, link in pumps.items()
        }
        # A station file with no `sensors` has these three.
        sensors = {
            "delivery_level": en.getnodevalue(network, tank, en.PRESSURE),
            "discharge_pressure": en.getnodevalue(network, header, en.PRESSURE) * BAR_PER_M,
            "flow": sum(en.getlinkvalue(network, link, en.FLOW) for link in pumps.values()),
        }
        levels.append(sensors["delivery_level"])
        pressures.append(min(en.getnodevalue(network, node, en.PRESSURE) for node in customers))

        result = controller.step(at, drives, sensors)

        hours = en.nextH(network) / 3600  # the network's hydraulic step, which must be a minute or less
        if not hours:
            return levels, pressures, totals, alarms
        for name, command in result["commands"].items():
            speed = command["speed_pct"] if command["action"] == "run" else 0.0
            totals["starts"] += speed > 0 and speeds[name] == 0
            speeds[name] = speed
            en.setlinkvalue(network, pumps[name], en.SETTING, speed / 100)  # a speed of 0 closes the link
        for event in result["events"]:
            totals["trips"] += (event["kind"], event["subject"]) == ("state", "tripped")
            if event["kind"] == "alarm_raised":
                alarms[event["subject"]] += 1
        kwh = sum(drive["motor_kw"] for drive in drives.values()) / DRIVE_EFFICIENCY * hours
        totals.update(pumped=sensors["flow"] * hours, kwh=kwh, cost=kwh * result["status"]["price"])


def main():
    station = dutypoint.load_station(HERE / "station.yaml")
    network = en.createproject()
    # EPANET warns at each start, while the pump is too slow to open its check valve.
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        en.open(network, str(HERE / "network.inp"), str(Path(folder) / "report.txt"), "")
        try:
            midnight = datetime(2027, 1, 14, tzinfo=station.timezone)
            levels, pressures, totals, alarms = simulate(station, network, midnight)
        finally:
            en.close(network)
            en.deleteproject(network)
    print(f"""\
{station.name}: one day
Level     {min(levels):.2f} to {max(levels):.2f} m, ending at {levels[-1]:.2f} m
Pressure  {min(pressures):.1f} m or more at every customer
Pumped    {totals["pumped"]:.0f} m3
Starts    {totals["starts"]}
Trips     {totals["trips"]}
Alarms    {", ".join(f"{kind} ({count})" for kind, count in sorted(alarms.items())) or "none"}
Energy    {totals["kwh"]:.0f} kWh
Cost      {totals["cost"]:.2f} {station.tariff.currency}""")


if __name__ == "__main__":
    main()
