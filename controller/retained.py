"""What the core must not forget at a restart."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from controller.alarms.board import AlarmRecord
from controller.control.operator.settings import OperatorSettings
from controller.control.scheduling.planned import PlanningRecord
from controller.control.sequencing.pump_controller import UnitRecord
from controller.diagnostics.monitor import HealthRecord
from controller.savings.tally import SavingsRecord
from controller.signals.frozen import RefereeRecord
from controller.signals.levels import LevelRecord
from controller.station.settings import Mode

SAVES_EVERY = 60.0  # s, when nothing has happened


@dataclass
class RetainedState:
    """Plain data. Its times are on the core's clock, which `resume` carries across the gap."""

    now: float = 0.0
    clock: datetime | None = None
    standing: OperatorSettings = field(default_factory=OperatorSettings)
    units: dict[str, UnitRecord] = field(default_factory=dict)
    levels: dict[str, LevelRecord] = field(default_factory=dict)
    referee: RefereeRecord = field(default_factory=RefereeRecord)
    latches: dict[str, float] = field(default_factory=dict)  # the guard's
    appetites: dict[str, float] = field(default_factory=dict)  # the guard's
    trim: float = 0.0
    alarms: AlarmRecord = field(default_factory=AlarmRecord)
    health: HealthRecord = field(default_factory=HealthRecord)
    planning: PlanningRecord = field(default_factory=PlanningRecord)
    savings: SavingsRecord = field(default_factory=SavingsRecord)
    # What the station file said at the time. Where it has been edited since, the file wins.
    file_mode: Mode | None = None
    file_out_of_service: set[str] = field(default_factory=set)
    file_set_point: str = ""

    def resume(self, clock: datetime) -> float:
        """The core's clock at this wall time. A wall clock that has gone back counts as no time passed."""
        return self.now + (max(clock.timestamp() - self.clock.timestamp(), 0.0) if self.clock else 0.0)


_ADAPTER = TypeAdapter(tuple[int, RetainedState], config=ConfigDict(ser_json_inf_nan="constants", defer_build=True))


def to_data(state: RetainedState) -> Any:
    """As `state.json` holds it."""
    return json.loads(_ADAPTER.dump_json((1, state)))


def from_data(data: Any) -> tuple[RetainedState, list[str]]:
    """The state, and the sections of it that could not be read."""
    return _ADAPTER.validate_json(json.dumps(data))[1], []
