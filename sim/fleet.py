"""A whole fleet in one process, on simulated time, with a perfect radio link."""

from collections.abc import Callable

from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.protocol.share import ShareMessage
from guidance.util.errors import InputError
from sim.closed_loop import STUCK_AFTER_S, ClosedLoop


class FleetLoop:
    def __init__(self, setup: SurveySetup, deadline: Callable[[float], Deadline] = Deadline) -> None:
        self._setup, self.loops = setup, [ClosedLoop(own, deadline) for own in setup.fleet]
        self.guided_s = 0.0  # when any vehicle last had a heading

    def step(self) -> None:
        """One epoch of whichever vehicle is furthest behind in time."""
        loop = min(self.loops, key=lambda it: it.rig.time_s)
        for topic, body in loop.step(loop.steer["heading_deg"]):
            for other in self.loops if topic == "share" else ():
                if other is not loop:
                    other.recorded.hear(ShareMessage.model_validate(body), other.rig.time_s)
        self.guided_s = loop.rig.time_s if loop.steer["state"] == "guiding" else self.guided_s
        if (
            loop.rig.time_s - self.guided_s
            > STUCK_AFTER_S + self._setup.config.plan.seconds + self._setup.config.plan.dropout_s
        ):
            raise InputError(
                f"{self._setup.config.path}: the fleet is stuck: {'; '.join(it.steer['reason'] for it in self.loops)}"
            )

    def run(self) -> None:
        while any(loop.steer["state"] != "done" for loop in self.loops):
            self.step()
