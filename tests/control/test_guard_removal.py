"""No part of the guard is untested: take any one away, and the test that stands for it fails."""

import inspect
import re

import pytest

from controller.protection import guard
from controller.protection.table import RULES
from tests.control import test_guard, test_guard_rules

STEPS = {
    "_must_run": test_guard_rules.test_low_delivery,
    "_limit_speeds": test_guard.test_speeds_are_kept_to_the_range_and_the_ramp,
    "_slow": test_guard_rules.test_end_of_curve,
    "_stop_barred": test_guard_rules.test_low_source,
    "_limit_starts": test_guard.test_no_start_before_the_rest_is_over_or_past_the_most_running,
    "_limit_resets": test_guard.test_a_reset_waits_its_time,
    "_leave_hand": test_guard.test_a_pump_in_hand_gets_no_command_even_to_protect_it,
}


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.__name__)
def test_without_this_rule_its_test_fails(rule, monkeypatch):
    its_test = getattr(test_guard_rules, f"test_{rule.__name__}")
    monkeypatch.setattr(guard, "RULES", tuple(other for other in RULES if other is not rule))
    with pytest.raises(AssertionError):
        its_test()


@pytest.mark.parametrize("step", re.findall(r"self\.(_\w+)\(commands", inspect.getsource(guard.Guard.enforce)))
def test_without_this_step_its_test_fails(step, monkeypatch):
    its_test = STEPS[step]
    monkeypatch.setattr(guard.Guard, step, lambda *_: None)
    with pytest.raises(AssertionError):
        its_test()


def test_without_the_check_of_the_mode_its_test_fails(monkeypatch):
    monkeypatch.setattr(guard.Guard, "_may_write", True)
    with pytest.raises(AssertionError):
        test_guard.test_advisory_mode_writes_nothing()
