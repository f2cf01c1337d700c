"""The `flow` goal."""

from controller.control.goals.duty import SHORT, Duty, Ids, Kit
from controller.model.point import HOUR
from controller.signals.image import ProcessImage
from controller.station.settings import Mode


class FlowGoal:
    def __init__(self, kit: Kit) -> None:
        self._kit = kit

    def duty(self, image: ProcessImage, available: Ids) -> Duty:
        kit = self._kit
        flow = (kit.station.control.flow or 0.0) if kit.settings.flow is None else kit.settings.flow
        unmet = None
        if kit.settings.mode is Mode.AUTO and image.flow is not None and image.flow < SHORT * flow:
            unmet = f"The flow is {image.flow * HOUR:,.0f} m3/h, against a set-point of {flow * HOUR:,.0f}."
        return Duty(flow, kit.system_curve(image), f"Holding a flow of {flow * HOUR:,.0f} m3/h.", unmet=unmet)
