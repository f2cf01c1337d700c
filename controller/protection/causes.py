"""Why a pump is stopped, held back or called for, and what the operator is told about it."""

from enum import StrEnum
from typing import NamedTuple


class Cause(StrEnum):
    """Each value is the subject of its alarm."""

    # Orders.
    OPERATOR_STOP = "operator_stop"
    OUT_OF_SERVICE = "out_of_service"
    LEAVING_AUTO = "leaving_auto"
    SERVICE_ENDING = "service_ending"
    # Protections.
    PERMISSIVE = "permissive"
    TOO_MANY_RUNNING = "too_many_running"
    LOW_SOURCE = "low_source"
    FULL_DELIVERY = "full_delivery"
    UNKNOWN_LEVEL = "unknown_level"
    UNKNOWN_PRESSURE = "unknown_pressure"
    LOW_SUCTION = "low_suction"
    OVERPRESSURE = "overpressure"
    DRY_RUN = "dry_run"
    DEAD_HEAD = "dead_head"
    NO_DEMAND = "no_demand"
    END_OF_CURVE = "end_of_curve"
    MOTOR_OVERLOAD = "motor_overload"
    HIGH_SOURCE = "high_source"
    LOW_DELIVERY = "low_delivery"
    # Found by the sequencer.
    UNREAD_DRIVE = "unread_drive"
    AWAITING_RETRY = "awaiting_retry"
    DRIVE_FAULT = "drive_fault"
    WATCHDOG = "watchdog"
    SUPPLY = "supply"
    STOPPED_UNASKED = "stopped_unasked"
    FAILED_TO_START = "failed_to_start"
    FAILED_TO_REACH_SPEED = "failed_to_reach_speed"
    VALVE_NOT_OPEN = "valve_not_open"
    FAILED_TO_RESET = "failed_to_reset"


class Wording(NamedTuple):
    """A trip's `reason` follows the pump's name. With no `likely_cause`, a protection raises no alarm."""

    reason: str
    likely_cause: str = ""
    action: str = ""


_NOT_OBEYING = (
    "The drive takes its orders from elsewhere, a run enable or its supply is missing, or a limit is set in it.",
    "Check the drive's supply, its control source, its interlocks and its speed and current limits.",
)

WORDING = {
    Cause.OPERATOR_STOP: Wording("an operator has stopped {pump}"),
    Cause.OUT_OF_SERVICE: Wording("{pump} is out of service"),
    Cause.LEAVING_AUTO: Wording("the station is leaving auto"),
    Cause.SERVICE_ENDING: Wording("the service is ending"),
    Cause.PERMISSIVE: Wording(
        "a permissive or selector contact of {pump} is open, or cannot be read",
        "An interlock is open, or the module that reads a panel contact does not answer.",
        "Find what holds the contact open, or check the module and its wiring.",
    ),
    Cause.TOO_MANY_RUNNING: Wording(
        "more pumps are running than the station allows",
        "A pump has been started in hand while others ran.",
        "Return the pump to auto when the work on it is done.",
    ),
    Cause.LOW_SOURCE: Wording(
        "the source is too low",
        "Less water is arriving than is pumped, or the level sensor or the low float is wrong.",
        "Check the inflow and dip the tank. Pumping resumes once the level has recovered.",
    ),
    Cause.FULL_DELIVERY: Wording(
        "the delivery tank is full",
        "Demand has fallen, a pump runs in hand, or the level sensor or the high float is wrong.",
        "Dip the tank, and check that no pump runs in hand. Pumping resumes once the level has fallen.",
    ),
    Cause.UNKNOWN_LEVEL: Wording(
        "a level is not known",
        "The level sensor cannot be read, no float stands in for it, and `protection.on_doubt` is `stop`.",
        "Restore the sensor. Until then, pumps run only in hand: watch the tank.",
    ),
    Cause.UNKNOWN_PRESSURE: Wording(
        "a pressure is not known",
        "A pressure sensor cannot be read, and `protection.on_doubt` is `stop`.",
        "Restore the sensor. Until then, pumps run only in hand.",
    ),
    Cause.LOW_SUCTION: Wording(
        "the suction pressure is too low",
        "The supply's pressure has fallen, a suction valve is shut, or the strainer is blocked.",
        "Check the supply, the suction valves and the strainer. Pumping resumes after `protection.hold_off`.",
    ),
    Cause.OVERPRESSURE: Wording(
        "the discharge pressure is at its limit",
        "A valve on the main is shut or throttled, demand has stopped, or the pressure sensor is out.",
        "Check the valves on the main, and compare the sensor with a gauge.",
    ),
    Cause.DRY_RUN: Wording(
        "ran dry: it drew too little power for its speed",
        "The pump has lost its prime, the source is lower than it reads, or the coupling has broken.",
        "Dip the source, and check the suction valve and the coupling. Vent the pump before it is reset.",
    ),
    Cause.DEAD_HEAD: Wording(
        "ran against a shut valve",
        "A shut or stuck valve, a blocked pump, too little head for the main, or a flow meter that reads low.",
        "Check the valves and the flow meter. Let the casing cool before it is opened.",
    ),
    Cause.NO_DEMAND: Wording(
        "{pump} has held the pressure with no flow for too long",
        "There is no demand, and the limits on starts or `control.sleep` keep the station from sleeping.",
        "Check `control.sleep` and `control.max_starts`, the vessel's air charge, and the flow meter.",
    ),
    Cause.END_OF_CURVE: Wording(
        "{pump} is at the end of its curve",
        "A fire, a burst main, or an open scour valve.",
        "Find where the water is going. The pump is slowed but will not be stopped: for a burst, stop the station.",
    ),
    Cause.MOTOR_OVERLOAD: Wording(
        "overloaded its motor",
        "A rubbing or ragged impeller, a failing bearing, or far too little head.",
        "Isolate the pump and turn it by hand, and look for a burst.",
    ),
    Cause.HIGH_SOURCE: Wording(
        "the source is too high",
        "More water is arriving than the pumps were moving, or the level sensor or the high float is wrong.",
        "Pumps are running whatever the tariff. Check that all are available: the tank may overflow.",
    ),
    Cause.LOW_DELIVERY: Wording(
        "the delivery tank is too low",
        "More water is leaving than the pumps were moving, or the level sensor or the low float is wrong.",
        "Pumps are running whatever the tariff. Check that all are available, and look for a burst.",
    ),
    Cause.UNREAD_DRIVE: Wording("a drive has not been read yet"),
    Cause.AWAITING_RETRY: Wording("the pumps have a fault in common, and one will be tried again"),
    Cause.DRIVE_FAULT: Wording("tripped"),
    Cause.WATCHDOG: Wording(
        "tripped while it had no commands",
        "Most likely its comm-loss watchdog: the bus was lost, the service had stopped, or no master writes to it.",
        "In auto, the drive is reset without you. Otherwise, read the fault at its panel.",
    ),
    Cause.SUPPLY: Wording(
        "tripped on its supply",
        "A dip or a failure of the mains, or a lost phase.",
        "Check the supply. In auto the drives are reset every 15 s, unless `control.resets.attempts` is 0.",
    ),
    Cause.STOPPED_UNASKED: Wording(
        "stopped without being told to",
        "An interlock or an emergency stop has opened, or the drive has a sleep function of its own.",
        "Check the drive's interlocks, and switch its sleep function off.",
    ),
    Cause.FAILED_TO_START: Wording("did not start", *_NOT_OBEYING),
    Cause.FAILED_TO_REACH_SPEED: Wording("did not reach its minimum speed", *_NOT_OBEYING),
    Cause.VALVE_NOT_OPEN: Wording(
        "started, but its valve did not open",
        "The valve's actuator or its limit switch has failed.",
        "Check the valve and its contact, then reset the pump.",
    ),
    Cause.FAILED_TO_RESET: Wording("would not reset"),
}
