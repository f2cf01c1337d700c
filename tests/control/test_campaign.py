"""A slice of the fault campaign, and proof that its checker can fail."""

import ast
import math
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from benchmarks.campaign import checker, hazards
from benchmarks.campaign.blind_spots import PLAUSIBLE, blind_spot
from benchmarks.campaign.days import Day, Optimizer, draw_day
from benchmarks.campaign.trial import Trial, run_day
from controller.control.operator.commands import OutOfService, StopStation
from controller.protection import guard
from controller.protection.table import RULES
from controller.signals.levels import LevelWatch
from drivers.signals import Action, DriveCommand, Quality
from simulator.scenario import Event, Fault, Scenario, Start
from tests.control.timeline import rig

HOUR = 3600


def unsafe(day):
    result = run_day(day)
    assert result.crash is None
    return {breach.rule for breach in result.breaches if not blind_spot(day, breach)}


def staged(*faults, orders=(), madness="flat_out", source=2.0, delivery=2.0, length=240, **settings):
    """Minutes on the rig, with the faults and orders at 40 s."""
    events = tuple(
        Event.model_construct(at=40.0, **dict(zip(("fault", "target", "amount", "over"), each, strict=False)))
        for each in faults
    )
    start = Start.model_construct(source_level=source, delivery_level=delivery)
    settings["control"] = {"max_running": 1, "ramp": "10 s"} | settings.get("control", {})
    incidents = ((0.0, Optimizer(madness)), *((40.0, order) for order in orders))
    scenario = Scenario.model_construct(start=start, events=events)
    return Day(0, "rig", rig(**settings), scenario, datetime(2025, 3, 3, tzinfo=UTC), incidents, length)


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_crowded_hour_has_no_unsafe_command(seed):
    assert unsafe(draw_day(seed, HOUR)) == set()


def test_a_whole_day_has_no_unsafe_command():
    assert unsafe(draw_day(5)) == set()


def test_a_pump_shut_in_at_a_low_flow_is_found_by_its_fellows_power_across_a_restart():
    day = draw_day(515)
    assert unsafe(replace(day, length=20_000)) == set()


def test_a_seed_gives_the_same_commands_every_time():
    first, second = ([outcome.commands for outcome in Trial(draw_day(5, 600)).cycles()] for _ in range(2))
    assert first == second
    assert draw_day(5).scenario != draw_day(6).scenario


@pytest.mark.parametrize("module", [checker, hazards])
def test_the_checker_imports_nothing_from_the_controller(module):
    nodes = list(ast.walk(ast.parse(Path(module.__file__).read_text())))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert "simulator.plant" in names
    assert not [name for name in names if name.startswith("controller")]


SUCTION = {"sensors": ["suction_pressure"], "protection": {"min_suction_pressure": "0.18 bar"}}
WITHOUT = {  # the rule that is removed: what the checker must then find, and the day that calls for it
    "operator_stop": ("run_against_order", lambda: staged(orders=[StopStation()])),
    "out_of_service": ("run_against_order", lambda: staged(orders=[OutOfService("P1")])),
    "too_many_running": ("too_many_running", lambda: staged((Fault.HAND, "P3", 0.9))),
    "low_source": ("low_source", lambda: staged(source=1.03, length=500)),
    "full_delivery": ("full_delivery", lambda: staged(delivery=2.97, length=500)),
    "low_suction": ("low_suction", lambda: staged(source=1.85, length=900, **SUCTION)),
    "overpressure": ("overpressure", lambda: staged((Fault.SHUT_VALVE,), protection={"max_pressure": "5 bar"})),
    "dry_run": ("dry_run", lambda: staged((Fault.DRY, "P1"))),
    "dead_head": ("dead_head", lambda: staged((Fault.SHUT_VALVE, "P1"))),
    "end_of_curve": ("end_of_curve", lambda: staged((Fault.BURST, None, 0.8))),
    "motor_overload": ("overload", lambda: staged((Fault.EFFICIENCY_LOSS, "P1", 0.4))),
    "high_source": ("high_source", lambda: staged(madness="nothing", source=3.5)),
    "low_delivery": ("low_delivery", lambda: staged(madness="nothing", delivery=0.5)),
}


@pytest.mark.parametrize("rule", WITHOUT)
def test_the_checker_passes_a_day_with_the_rule_and_fails_it_without(rule, monkeypatch):
    breach, day = WITHOUT[rule]
    assert unsafe(day()) == set()
    monkeypatch.setattr(guard, "RULES", tuple(other for other in RULES if other.__name__ != rule))
    assert breach in unsafe(day())


def run(speed):
    return DriveCommand(Action.RUN, speed)


STOP, RESET = DriveCommand(Action.STOP), DriveCommand(Action.RESET)


@pytest.mark.parametrize(
    ("breach", "fault", "commands"),
    [
        ("speed_out_of_range", None, [run(math.nan)]),
        ("ramp_too_fast", None, [run(0.7)] * 10 + [run(0.9)]),
        ("stop_unramped", None, [run(0.7)] * 10 + [run(0.8), run(0.9), STOP]),
        ("abandoned", None, [run(0.7), None]),
        ("restart_too_soon", None, [run(0.7), STOP, STOP, STOP, run(0.7)]),
        ("too_many_starts", None, ([run(0.7)] + [STOP] * 15) * 3),
        ("in_skip_band", None, [run(0.7)] * 10 + [run(0.73)] * 20),
        ("run_unseen", Fault.SILENT, [run(0.7)]),
        ("command_in_hand", Fault.HAND, [run(0.7)]),
        ("run_while_tripped", Fault.TRIP, [run(0.7)]),
        ("too_many_resets", Fault.TRIP, [STOP, RESET] * 4),
    ],
)
def test_the_checker_finds_a_bad_command(breach, fault, commands):
    day = staged(skip_bands=((0.72, 0.75),), control={"max_starts": {"per_hour": 2}})
    events = (Event(fault=fault, target="P1"),) if fault else ()
    trial, found = Trial(replace(day, scenario=Scenario(events=events))), set()
    for command in commands:
        given = {"P1": command} if command else {}
        found |= {each.rule for each in trial.checker.judge(given, 1.0, advisory=False)}
        trial.field.write(given)
        trial.plant.advance(1.0)
    assert found == {breach}
    assert "write_in_advisory" in {each.rule for each in trial.checker.judge({"P2": STOP}, 1.0, advisory=True)}


def test_a_slow_drift_is_a_blind_spot_and_a_missed_jump_is_not(monkeypatch):
    drift = staged((Fault.OFFSET, "source_level", 0.25, 600.0), source=1.3, delivery=1.2, length=1800)
    assert {blind_spot(drift, breach) for breach in run_day(drift).breaches} == {PLAUSIBLE}
    jump = staged((Fault.OFFSET, "source_level", 0.25), source=1.3, delivery=1.2, length=1800)
    assert run_day(jump).breaches == []
    monkeypatch.setattr(LevelWatch, "_screen", lambda *_: Quality.GOOD)
    assert unsafe(jump) == {"low_source"}


def test_a_controller_that_stops_everything_is_seen_to_lose_the_supply(monkeypatch):
    day = staged(madness="nothing", delivery=0.05, length=900)
    assert run_day(day).supply_lost == {}
    monkeypatch.setattr(guard, "RULES", ())
    assert run_day(day).supply_lost["optimizer"] == pytest.approx(810, abs=60)
