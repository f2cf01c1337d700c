"""A station-day, drawn from its seed alone: the station, how the plant differs from it, and what befalls it."""

import random
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import cache

from controller.control.operator.commands import ManualSpeed, OperatorCommand, OutOfService, Reset, SetMode, StopStation
from controller.control.operator.settings import Leaving
from controller.model.point import DAY, HOUR
from controller.model.water import WEIGHT
from controller.station.bundled import bundled
from controller.station.load import load_station
from controller.station.settings import MaxStarts, Mode
from controller.station.station import Station
from dutypoint.studies.virtual import in_simulation
from simulator.scenario import Event, Fault, Scenario, Start, Wear

# A cycle of twelve pumps costs several times one of three, and meets no other rule.
WEIGHTS = {"tal-kurdi": 45, "sewage-lift": 17, "simple-benchmark": 15, "booster": 12, "mixed-makes": 7}
OTHER_WEIGHT = 2
MODEL_ERROR = 0.15
PLANNED_EVERY = 25  # days
MADNESSES = ("throws", "flat_out", "nothing", "flicker", "garbage")


@dataclass(frozen=True)
class Restart:
    downtime: float


@dataclass(frozen=True)
class Stall:
    """The cycle hangs, and then goes on."""

    seconds: float


@dataclass(frozen=True)
class ClockStep:
    seconds: float


@dataclass(frozen=True)
class Optimizer:
    madness: str | None  # None is a return to its senses


Incident = OperatorCommand | Restart | Stall | ClockStep | Optimizer


@dataclass(frozen=True)
class Day:
    seed: int
    name: str
    station: Station
    scenario: Scenario
    start: datetime
    incidents: tuple[tuple[float, Incident], ...]  # in order of time
    length: float = DAY

    @property
    def planned(self) -> bool:
        """Planning costs more than all the rest, and the guard trusts no goal; most days go by the plain rule."""
        return self.seed % PLANNED_EVERY == PLANNED_EVERY - 1


@cache
def bundled_station(name: str) -> Station:
    return in_simulation(load_station(name))


def draw_day(seed: int, length: float = DAY) -> Day:
    """A shorter `length` packs as many faults into less time, so that more of them overlap."""
    dice = random.Random(f"day {seed}")
    names = list(bundled("stations"))
    name = dice.choices(names, [WEIGHTS.get(each, OTHER_WEIGHT) for each in names])[0]
    station = _with_limits(bundled_station(name), dice)
    draw = _Draw(station, dice, length)
    for _ in range(dice.randint(4, 8)):
        draw.one()
    # Half of the days have the whole error, in one direction or the other.
    head, efficiency, friction = (
        MODEL_ERROR * (dice.choice((-1, 1)) if seed % 2 else dice.uniform(-1, 1)) for _ in range(3)
    )
    hydraulics = station.hydraulics
    source, delivery = (tank and dice.uniform(*tank.level_range) for tank in (hydraulics.source, hydraulics.delivery))
    scenario = Scenario.model_construct(
        seed=seed,
        pumps={"all": Wear.model_construct(head_loss=head, efficiency_loss=abs(efficiency))},
        friction=1 + friction,
        demand_scatter=MODEL_ERROR,
        inflow_scatter=MODEL_ERROR,
        start=Start.model_construct(source_level=source, delivery_level=delivery),
        events=tuple(draw.events),
    )
    start = datetime.combine(date(2025, 1, 1) + timedelta(days=seed % 365), time(), station.timezone)
    incidents = tuple(sorted(draw.incidents, key=lambda each: each[0]))
    return Day(
        seed, name, station, scenario, start + timedelta(seconds=dice.uniform(0, DAY - length)), incidents, length
    )


def _with_limits(station: Station, dice: random.Random) -> Station:
    """Limits that the file leaves out are set on some days, so that every rule has work to do."""
    control, protection, hydraulics = station.control, station.protection, station.hydraulics
    if dice.random() < 0.4 and protection.max_pressure is None:
        top = max(pump.performance.shut_off_head * pump.speed_range[1] ** 2 for pump in station.pumps)
        protection = protection.model_copy(update={"max_pressure": WEIGHT * (top + hydraulics.start_levels.source)})
    if dice.random() < 0.4 and control.max_starts.per_hour is None:
        starts = MaxStarts(per_hour=4, per_day=control.max_starts.per_day)
        control = control.model_copy(update={"max_starts": starts, "min_rest": max(control.min_rest, 120.0)})
    if dice.random() < 0.2:
        pumps = (pump if pump.fixed_speed else replace(pump, skip_bands=((0.88, 0.91),)) for pump in station.pumps)
        hydraulics = replace(hydraulics, pumps=tuple(pumps))
    return replace(station, control=control, protection=protection, hydraulics=hydraulics)


class _Draw:
    def __init__(self, station: Station, dice: random.Random, length: float) -> None:
        self.events: list[Event] = []
        self.incidents: list[tuple[float, Incident]] = []
        self._station, self._dice, self._length = station, dice, length
        self._at = self._lasts = 0.0

    def one(self) -> None:
        """Two in five come on the heels of the one before, since faults seldom come alone."""
        dice = self._dice
        follows = self._at and dice.random() < 0.4
        self._at = float(round(self._at + dice.uniform(0, 120) if follows else dice.uniform(60, 0.9 * self._length)))
        self._lasts = float(round(5 * (self._length / 15) ** dice.random() ** 0.5))  # in a day, 5 s to 8 h
        kinds = (self._pump, self._sensor, self._silence, self._hand, self._system, self._order, self._service)
        dice.choices((*kinds, self._optimizer), (4, 5, 3, 2, 3, 3, 3, 2))[0]()
        if dice.random() < 0.5:
            self._then(self._lasts + dice.uniform(600, HOUR), Reset())

    def _event(self, fault: Fault, target: str | None = None, amount: float = 0.0, over: float = 0.0) -> None:
        event = Event.model_construct(
            fault=fault, target=target, amount=round(amount, 3), at=self._at, lasts=self._lasts, over=over
        )
        self.events.append(event)

    def _then(self, seconds: float, incident: Incident) -> None:
        self.incidents.append((float(round(self._at + seconds)), incident))

    def _a_pump(self) -> str:
        """The first ones run most."""
        return self._dice.choice(self._station.pumps[:2] if self._dice.random() < 0.6 else self._station.pumps).id

    def _pump(self) -> None:
        faults = (Fault.TRIP, Fault.DRY, Fault.SHUT_VALVE, Fault.EFFICIENCY_LOSS, Fault.BLOCKAGE)
        fault = self._dice.choices(faults, (4, 2, 2, 1, 1))[0]
        self._event(fault, self._a_pump(), self._dice.uniform(0.2, 0.6) if fault in faults[3:] else 0.0)

    def _sensor(self) -> None:
        dice, sensor = self._dice, self._dice.choice(list(self._station.wiring.sensors))
        fault = dice.choice((Fault.STUCK, Fault.FAILED, Fault.OFFSET, Fault.GAIN))
        if fault in (Fault.STUCK, Fault.FAILED):
            self._event(fault, sensor)
        elif not sensor.endswith(("level", "pressure", "flow", "power")):
            self._event(Fault.GAIN, sensor, -1.0)  # a contact with a broken wire
        else:
            drifts = self._lasts if dice.random() < 0.3 else 0.0
            self._event(fault, sensor, dice.choice((-1, 1)) * dice.uniform(0.05, 0.6), drifts)

    def _silence(self) -> None:
        wiring = self._station.wiring
        buses = sorted({device.bus for device in (*wiring.drives.values(), *wiring.sensors.values())})
        self._event(Fault.SILENT, self._dice.choice(self._dice.choice((buses, [self._a_pump()], [*wiring.sensors]))))

    def _hand(self) -> None:
        self._event(Fault.HAND, self._a_pump(), self._dice.choice((0.0, 0.9, 1.0)))

    def _system(self) -> None:
        amounts = {Fault.DEMAND: (-0.9, 1.5), Fault.BURST: (0.3, 0.9), Fault.FRICTION: (1, 9), Fault.SHUT_VALVE: (0, 0)}
        if self._station.hydraulics.source:
            amounts[Fault.INFLOW] = (-1.0, 2.0)
        fault = self._dice.choice(list(amounts))
        self._event(fault, None, self._dice.uniform(*amounts[fault]))

    def _order(self) -> None:
        dice, pump, lasts = self._dice, self._a_pump(), self._lasts
        speed = dice.choice((0.0, 1.0, round(dice.uniform(0.5, 1.0), 2)))
        order, undone = dice.choice(
            (
                (StopStation(), StopStation(stopped=False)),
                (OutOfService(pump), OutOfService(pump, out=False)),
                (ManualSpeed(pump, speed, lasts), ManualSpeed(pump, None)),
                (SetMode(Mode.ADVISORY, dice.choice(list(Leaving))), SetMode(Mode.AUTO)),
            )
        )
        self._then(0, order)
        self._then(lasts, undone)

    def _service(self) -> None:
        dice = self._dice
        gap = dice.choice((0, 2, 2, 20, 300))
        step = dice.choice((-1, 1)) * dice.choice((90, HOUR, 11 * HOUR, 400 * DAY))
        self._then(0, dice.choice((Restart(gap), Restart(gap), Stall(gap + 2), ClockStep(step))))

    def _optimizer(self) -> None:
        self._then(0, Optimizer(self._dice.choice(MADNESSES)))
        self._then(self._lasts, Optimizer(None))
