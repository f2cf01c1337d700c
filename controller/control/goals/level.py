"""The plain rule for the `level` goal: keep both tanks in range, near the least energy per m3. It needs no plan."""

from typing import NamedTuple

from controller.control.goals.duty import Duty, Ids, Kit
from controller.model.curve import Table, clamp
from controller.model.hydraulics import Hydraulics
from controller.model.point import HOUR
from controller.model.tank import Tank
from controller.signals.image import ProcessImage

# Urgency runs from 0, where the pumps must stop, to 1, where they must run.
STOPS, STARTS = 0.12, 0.70
STARTS_EARLY = 0.30  # where the thriftiest flow would not keep up anyway
RAISES, ALL_OUT = 0.80, 0.95
ESTIMATED = 0.4, 0.6  # it stops and starts here while a large tank's level is only estimated, far from both ends
PLAY = 0.015  # by which it must turn back before the flow follows, so that ripples do not move the speed
_LARGE_TANK = 0.5 * HOUR  # of its usual flow
_LEAD = 20.0  # s from deciding to moving water


def tanks(hydraulics: Hydraulics) -> list[Tank]:
    return [tank for tank in (hydraulics.source, hydraulics.delivery) if tank]


def room(hydraulics: Hydraulics) -> float:
    """The m3 in the smaller tank's range."""
    return min((tank.volume_range[1] - tank.volume_range[0] for tank in tanks(hydraulics)), default=0.0)


def usual_flow(hydraulics: Hydraulics) -> float:
    """The day's mean demand, or with no delivery tank its mean inflow."""
    return next((tank.exchange.mean for tank in reversed(tanks(hydraulics))), 0.0)


class Slack(NamedTuple):
    """The m3 that may be pumped before a tank reaches a limit, and the m3 that may be left unpumped."""

    may_pump: float
    may_wait: float

    @property
    def urgency(self) -> float:
        return self.may_pump / (self.may_pump + self.may_wait) if self.may_pump else 0.0


def slack(hydraulics: Hydraulics, image: ProcessImage, *, look_ahead: bool = True) -> Slack | None:
    """At the levels that there will be when the pumps can answer, so ahead of protection. None if one is not known."""
    ahead, may_pump, may_wait = (1.5 * image.period + _LEAD) * look_ahead, [], []
    for tank, level, is_source in (
        (hydraulics.source, image.source, True),
        (hydraulics.delivery, image.delivery, False),
    ):
        if tank is None:
            continue
        if level is None or level.lowest is None or level.highest is None:
            return None
        (low, high), moves = tank.volume_range, level.rate * ahead
        below, above = (
            max(tank.volume(level.lowest + moves) - low, 0.0),
            max(high - tank.volume(level.highest + moves), 0.0),
        )
        may_pump.append(below if is_source else above)
        may_wait.append(above if is_source else below)
    return Slack(min(may_pump), min(may_wait)) if may_pump else None


def all_measured(image: ProcessImage) -> bool:
    return all(tank.measured and not tank.jumped for tank in (image.source, image.delivery) if tank)


class LevelRule:
    def __init__(self, kit: Kit) -> None:
        self.pumping: bool | None = None  # None: go by what the pumps are doing
        self._kit, self._usual_flow = kit, usual_flow(kit.station.hydraulics)
        self._large = room(kit.station.hydraulics) > _LARGE_TANK * self._usual_flow
        self._urgency = 0.0

    def duty(self, image: ProcessImage, available: Ids, *, top_up: bool = False) -> Duty | None:
        """With `top_up` it pumps as far ahead as the tanks allow, as before a loss of supply."""
        hydraulics = self._kit.station.hydraulics
        soon, now = slack(hydraulics, image), slack(hydraulics, image, look_ahead=False)
        if soon is None or now is None:
            return None
        curve, urgency, usual = self._kit.system_curve(image), soon.urgency, self._usual_flow
        thriftiest, most = self._kit.chooser.span(curve, image.levels.source, available)
        if self.pumping is None:
            self.pumping = urgency > STARTS_EARLY or image.turning
        stops, starts = STOPS, STARTS_EARLY if top_up or usual > thriftiest else STARTS
        if self._large and not all_measured(image):
            stops, starts = ESTIMATED
        self.pumping = urgency > (stops if self.pumping else starts)
        self._urgency = clamp(self._urgency, now.urgency - PLAY, now.urgency + PLAY)
        if not self.pumping:
            return Duty(0.0, curve, "Resting: the tanks need no water moved yet.")
        steps = [thriftiest, max(thriftiest, 0.9 * usual), max(thriftiest, 1.15 * usual), most]
        if top_up:
            steps[1:3] = most, most
        # The flow goes by the present level, and rises no faster than a cycle can follow, or a small well would hunt.
        band = 2 * image.period * (most - steps[2]) / max(sum(now), 1e-9)
        raises = clamp(ALL_OUT - band, STARTS_EARLY + 0.05, RAISES)
        flow = Table([STOPS, STARTS_EARLY, raises, ALL_OUT], steps)(self._urgency)
        flow = min(flow, most) if soon.may_wait else most
        why = "the least energy per m3" if flow <= 1.01 * thriftiest else "enough to keep the tanks in range"
        why = "getting ahead of a short supply" if top_up else why
        return Duty(flow or usual, curve, f"Pumping {flow * HOUR:,.0f} m3/h: {why}.")
