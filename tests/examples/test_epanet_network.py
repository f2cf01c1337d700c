import math

import pytest

from tests.examples.programs import figures, run


def test_the_town_is_supplied_for_a_day_and_more_is_pumped_at_night():
    done = run("epanet_network")
    lowest, highest, last = figures(done, "Level")
    assert 1.5 <= lowest < highest <= 5.5
    assert figures(done, "Pressure")[0] > 20
    assert figures(done, "Trips") == [0]
    assert "Alarms    none" in done.stdout
    assert done.stderr == ""

    (pumped,), (kwh,), (cost,) = (figures(done, label) for label in ("Pumped", "Energy", "Cost"))
    assert pumped == pytest.approx(140 * 24 + math.pi * 10**2 * (last - 3), rel=0.005)
    # The lift is 43.5 to 58 m, and the pump, motor and drive together are 62 to 72 % efficient.
    assert 43.5 / 367 / 0.72 < kwh / pumped < 58 / 367 / 0.62
    # Pumping evenly, 7 hours in 24 would be at the night's price.
    assert cost / kwh < 0.95 * (7 * 0.12 + 17 * 0.26) / 24
