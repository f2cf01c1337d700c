"""Each kind of alarm: its priority, what it says unless its condition knows better, and what it explains."""

from enum import IntEnum, StrEnum
from typing import NamedTuple


class Kind(StrEnum):
    LOW_EFFICIENCY = "low_efficiency"
    OFF_BEP = "off_bep"
    CAVITATION = "cavitation"
    BLOCKAGE = "blockage"
    SYSTEM_RESISTANCE = "system_resistance"
    LEAK = "leak"
    LOW_LEVEL = "low_level"
    HIGH_LEVEL = "high_level"
    GOAL_NOT_MET = "goal_not_met"
    TRIP = "trip"
    LOCK_OUT = "lock_out"
    LOW_FLOW = "low_flow"
    PROTECTION = "protection"
    NO_RESPONSE = "no_response"
    SHORT_CYCLING = "short_cycling"
    COMMUNICATION = "communication"
    SENSOR_FAULT = "sensor_fault"
    OPTIMIZER = "optimizer"
    PLANNING = "planning"
    STORAGE = "storage"
    UPLINK = "uplink"
    STATION_FILE = "station_file"


class Priority(IntEnum):
    LOW = 1  # costs money: see to it this week
    MEDIUM = 2  # the station has lost a safeguard or some capacity: today
    HIGH = 3  # the supply or the plant is at risk: now


class Guidance(NamedTuple):
    priority: Priority
    expected: str
    cause: str
    action: str
    explains: tuple[Kind, ...] = ()  # of the same pump; of every pump, where the cause has none


GUIDANCE = {
    Kind.LOW_EFFICIENCY: Guidance(
        Priority.LOW,
        "The efficiency of the pump's curve at this duty.",
        "Worn wear rings or impeller, or a flow meter that reads low.",
        "Check the flow meter, then plan an inspection of the pump.",
    ),
    Kind.OFF_BEP: Guidance(
        Priority.LOW,
        "A flow inside the pump's preferred range.",
        "No set of these pumps suits the duty, a pump is in hand, or the main has changed.",
        "Compare with the advised set-points. If it lasts, the duty needs another size of pump.",
    ),
    Kind.CAVITATION: Guidance(
        Priority.MEDIUM,
        "More NPSH available than the pump requires, by the margin.",
        "A low source, a blocked strainer, or too much flow through one pump.",
        "Listen to the pump, and check the strainer and the suction valve.",
    ),
    Kind.BLOCKAGE: Guidance(
        Priority.MEDIUM,
        "The flow of the pump's curve at this head.",
        "Rags or debris in the impeller, or a valve that is partly shut.",
        "Take the pump out of service and clear it.",
        (Kind.LOW_EFFICIENCY, Kind.OFF_BEP),
    ),
    Kind.SYSTEM_RESISTANCE: Guidance(
        Priority.LOW,
        "The head of the system curve at this flow.",
        "A throttled valve, trapped air, or a fouled main.",
        "Check the valves and air valves along the main.",
        (Kind.OFF_BEP,),
    ),
    Kind.LEAK: Guidance(
        Priority.HIGH,
        "The head of the system curve at this flow.",
        "A burst or leaking main, or an open scour valve.",
        "Inspect the main. If it has burst, stop the station.",
        (Kind.OFF_BEP, Kind.CAVITATION),
    ),
    Kind.LOW_LEVEL: Guidance(
        Priority.HIGH,
        "A level inside the tank's range.",
        "More water leaves the tank than reaches it.",
        "Check that the pumps and the supply are available, and look for a burst.",
    ),
    Kind.HIGH_LEVEL: Guidance(
        Priority.HIGH,
        "A level inside the tank's range.",
        "More water reaches the tank than leaves it.",
        "Check that the pumps are available and that none runs in hand. The tank may overflow.",
    ),
    Kind.GOAL_NOT_MET: Guidance(
        Priority.HIGH,
        "The pressure or flow of the set-point.",
        "Too few pumps are available, the demand is beyond them, or the main has burst.",
        "Check which pumps are tripped, in hand or out of service, and look for a burst.",
    ),
    Kind.TRIP: Guidance(
        Priority.HIGH,
        "A pump that is ready, or running.",
        "A fault in the drive, the motor or the pump.",
        "Read the fault at the drive's panel, put it right, then reset the pump.",
        (Kind.NO_RESPONSE, Kind.OFF_BEP, Kind.SHORT_CYCLING),
    ),
    Kind.LOCK_OUT: Guidance(
        Priority.HIGH,
        "No more trips than `control.resets` allows.",
        "A fault of this pump's own has come back after each automatic reset.",
        "Put the fault right, then reset the pump. It will not run until then.",
    ),
    Kind.LOW_FLOW: Guidance(
        Priority.LOW,
        "At least the maker's minimum flow.",
        "The demand is too small for the pumps in service, and sleeping would take too many starts.",
        "Check the vessel's air charge, and that the smallest pump is in service.",
        (Kind.OFF_BEP,),
    ),
    Kind.PROTECTION: Guidance(
        Priority.MEDIUM,
        "Levels, pressures and flows inside the limits of the station file.",
        "The station has reached a limit, or a sensor says that it has.",
        "Check the reading on site. The protection resets by itself once the cause has gone.",
    ),
    Kind.NO_RESPONSE: Guidance(
        Priority.HIGH,
        "A drive that follows its commands.",
        "The drive takes its orders from elsewhere, or a limit is set in it.",
        "Check the drive's control source and its speed and current limits.",
    ),
    Kind.SHORT_CYCLING: Guidance(
        Priority.LOW,
        "No more starts in an hour than the limit.",
        "Start and stop levels too close together, a waterlogged vessel, or a leaking check valve.",
        "Check the level range, the vessel's air charge and the check valves.",
    ),
    Kind.COMMUNICATION: Guidance(
        Priority.HIGH,
        "An answer in every cycle.",
        "A cable, a gateway or the device has failed, or has no power.",
        "Check the power and the wiring. `dutypoint probe` shows what answers.",
        (Kind.NO_RESPONSE,),
    ),
    Kind.SENSOR_FAULT: Guidance(
        Priority.MEDIUM,
        "A reading that is in range, and that moves with the water.",
        "A failed, fouled or drifting sensor, or its wiring.",
        "Compare it with a gauge or a dip on site.",
    ),
    Kind.OPTIMIZER: Guidance(
        Priority.HIGH,
        "A decision in every cycle.",
        "A fault in Dutypoint.",
        "Watch the station, and report the fault with the log and the station file.",
    ),
    Kind.PLANNING: Guidance(
        Priority.LOW,
        "A plan that keeps every limit, with prices for all of it.",
        "The prices have run out, or the pumps in service cannot keep up.",
        "Supply new prices, or return a pump to service.",
    ),
    Kind.STORAGE: Guidance(
        Priority.MEDIUM,
        "A data folder that can be written to.",
        "A full disk or a failing memory card.",
        "Free some space or replace the card. Control goes on meanwhile.",
    ),
    Kind.UPLINK: Guidance(
        Priority.LOW,
        "A server that takes what is sent.",
        "The link or the server is down, or the credentials are wrong.",
        "Check the link and the credentials. The local history is kept meanwhile.",
    ),
    Kind.STATION_FILE: Guidance(
        Priority.LOW,
        "A station file that passes `dutypoint check`.",
        "An edit with a mistake in it.",
        "Correct the file. The last good one stays in force meanwhile.",
    ),
}
