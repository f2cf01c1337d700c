import math

import pytest

from tests.examples.programs import EXAMPLES, figures, run

STEADY = "time,inflow (m3/h)\n2027-01-14 06:00,400\n2027-01-14 07:00,400\n"


@pytest.fixture
def run_on(tmp_path):
    def run_on(table, *options):
        (tmp_path / "inflow.csv").write_text(table)
        return run("swmm_wet_well", tmp_path / "inflow.csv", *options)

    return run_on


def test_the_well_stays_in_range_through_the_storm():
    done = run("swmm_wet_well")
    lowest, highest, last, *_ = figures(done, "Level")
    assert 0.8 <= lowest < highest <= 3
    assert figures(done, "Spill") == figures(done, "Trips") == [0]
    assert "Alarms  none" in done.stdout
    assert 3 <= figures(done, "Starts")[0] <= 30  # the peak takes all three pumps

    rows = (EXAMPLES / "swmm_wet_well" / "storm.csv").read_text().splitlines()[1:]
    flows = [float(row.split(",")[1]) for row in rows]
    inflow = (sum(flows) - (flows[0] + flows[-1]) / 2) / 4
    (pumped,) = figures(done, "Pumped")
    assert figures(done, "Inflow")[0] == pytest.approx(inflow, rel=0.002)
    assert pumped == pytest.approx(inflow - math.pi * 2.5**2 * (last - 1.5), rel=0.005)
    # The head is 8 to 17 m, and the pump, motor and drive together are 55 to 72 % efficient.
    assert 8 / 367 / 0.72 < figures(done, "Energy")[0] / pumped < 17 / 367 / 0.55


def test_another_station_spills_what_its_pumps_cannot_lift(run_on, tmp_path):
    done = run_on(STEADY, "--station", "sewage-lift", "--save-model", tmp_path / "well.inp")
    # By hand: two pumps give 210 m3/h against 6 m of lift and 15.4 m of friction, and the well holds 18 m3 more.
    assert figures(done, "Spill")[0] == pytest.approx(400 - 210 - 18, abs=10)
    assert figures(done, "Trips") == [0]
    assert "high_level" in done.stdout
    assert "PUMP5" in (tmp_path / "well.inp").read_text()


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("Logger 7\nDate;Level (m);Inflow (L/s)\n01.02.2027 06:00;1,2;55,5\n01.02.2027 06:30;1,3;55,6\n", []),
        (
            "when,A,B\n01/02/2027 06:30,1,50\n01/02/2027 06:00,2,50\n",
            ["--column=B", "--unit=m3/15 min", "--dates=day_first"],
        ),
        ("time,Q (gpm)\n2027-02-01 06:00,880\n2027-02-01 06:10,n/a\n2027-02-01 06:30,880\n", []),
    ],
    ids=["semicolons", "options", "gap"],
)
def test_a_record_is_read_as_people_save_it(run_on, table, options):
    done = run_on(table, *options)
    assert figures(done, "Inflow") == [100]  # 200 m3/h for half an hour
    assert "0.5 h from 2027-02-01 06:00" in done.stdout
    assert ("line 3: warning" in done.stderr) == ("n/a" in table)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (STEADY.replace(" (m3/h)", ""), [], "give it with --unit"),
        (STEADY.replace("inflow (m3/h)", "level (m)"), [], "with --column"),
        (STEADY.replace("2027-01-14 07", "2028-01-14 07"), [], "line 3: no flow is recorded for 365.0 days"),
        (STEADY.replace("2027-01-14", "01/02/2027"), [], "day_first"),
        (STEADY, ["--station", "tal-kurdi"], "expected a wet well"),
        (STEADY, ["--timezone", "Nowhere"], "--timezone: "),
    ],
    ids=["no_unit", "no_inflow", "mistyped_year", "ambiguous_date", "no_wet_well", "unknown_zone"],
)
def test_bad_input_gets_one_message(run_on, table, options, message):
    done = run_on(table, *options)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert message in line
