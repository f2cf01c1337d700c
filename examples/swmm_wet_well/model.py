"""A SWMM model of a station file's wet well: WELL, the pumps, HEADER, the rising MAIN and its OUTFALL."""

from datetime import timedelta

import numpy as np

import dutypoint

ROUTING_STEP = 0.5  # s

# The inverts are at the well's floor, so that a node's depth is its head above that floor. The main is a rating
# curve, because a surcharged conduit is unstable in SWMM while the pumps stand.
TEMPLATE = """\
[OPTIONS]
FLOW_UNITS CMS
FLOW_ROUTING DYNWAVE
START_DATE {start:%m/%d/%Y}
START_TIME {start:%H:%M:%S}
END_DATE {end:%m/%d/%Y}
END_TIME {end:%H:%M:%S}
ROUTING_STEP {step}
VARIABLE_STEP 0
MIN_SURFAREA 0.0001
MAX_TRIALS 30
HEAD_TOLERANCE 0.0001

[STORAGE]
WELL 0 {well.height} {well.start_level} TABULAR AREAS
HEADER 0 1000 {lift} FUNCTIONAL 0 0 {standpipe}

[OUTFALLS]
OUTFALL 0 FIXED {lift}

[OUTLETS]
MAIN HEADER OUTFALL 0 TABULAR/HEAD FRICTION YES

[PUMPS]
{pumps}

[CURVES]
{curves}

[INFLOWS]
WELL FLOW RECORDED

[TIMESERIES]
{inflow}
"""


def swmm_input(station, start, seconds, flows):
    """The text of an .inp file. The pumps are PUMP1, PUMP2 and so on, since SWMM's names cannot hold spaces."""
    hydraulics, well = station.hydraulics, station.hydraulics.source
    if not well or hydraulics.delivery:
        raise dutypoint.InputError(f"{station.name}: expected a wet well, with `tanks.source` and no `tanks.delivery`")
    if hydraulics.system.static_head <= 0:
        raise dutypoint.InputError(f"{station.name}: expected an outfall above the well's floor (`static_head`)")

    curves = _curve("AREAS", "STORAGE", [(level, well.area(level)) for level in np.linspace(0, well.height, 200)])
    pumps = []
    for number, pump in enumerate(station.pumps, 1):
        # A Pump5 curve obeys the affinity laws. A Pump3 would scale only the flow with the speed.
        heads = np.linspace(0, pump.performance.shut_off_head, 60)
        curves += _curve(f"HEAD{number}", "PUMP5", [(head, pump.performance.flow(head, 1.0)) for head in heads])
        pumps.append(f"PUMP{number} WELL HEADER HEAD{number} OFF 0 0")

    # A main with no friction gets 0.1 m at the greatest flow, since a rating curve cannot be upright.
    bep_flows = [pump.performance.bep_flow for pump in station.pumps]
    rated = np.geomspace(min(bep_flows) / 4, 2 * sum(bep_flows), 60)
    losses = np.maximum(hydraulics.system.friction(rated), 0.1 * rated / rated[-1])
    curves += _curve("FRICTION", "RATING", [(0, 0), *zip(losses, rated, strict=True)])
    # The header is a standpipe, just wide enough for its level to be stable from one routing step to the next.
    pumps_slope = sum(4 * pump.performance.bep_flow / pump.performance.shut_off_head for pump in station.pumps)
    standpipe = ROUTING_STEP * (rated[0] / losses[0] + pumps_slope)

    return TEMPLATE.format(
        start=start,
        end=start + timedelta(seconds=seconds[-1]),
        well=well,
        step=ROUTING_STEP,
        lift=hydraulics.system.static_head,
        standpipe=standpipe,
        pumps="\n".join(pumps),
        curves="\n".join(curves),
        inflow="\n".join(f"RECORDED {at / 3600:.6f} {flow:.6g}" for at, flow in zip(seconds, flows, strict=True)),
    )


def _curve(name, kind, points):
    return [f"{name} {'' if index else kind} {x:.6g} {y:.6g}" for index, (x, y) in enumerate(points)]
