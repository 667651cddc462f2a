"""A whole fleet in one process, on simulated time, with a perfect radio link."""

from collections.abc import Callable

from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.protocol.share import ShareMessage
from guidance.protocol.topics import GuidanceState
from guidance.util.errors import InputError
from sim.closed_loop import STUCK_AFTER_S, ClosedLoop


class FleetLoop:
    """A closed loop for each vehicle in [[fleet]]. Each hears the others at once."""

    def __init__(self, setup: SurveySetup, deadline: Callable[[float], Deadline] = Deadline) -> None:
        self.loops = [ClosedLoop(own, deadline) for own in setup.fleet]
        self.guided_s = 0.0  # when any vehicle last had a heading
        self._config = setup.config

    def step(self) -> None:
        """Drive one epoch of the vehicle that is furthest behind in time. Raises InputError if all are stuck."""
        loop = min(self.loops, key=lambda candidate: candidate.rig.time_s)
        for topic, body in loop.step(loop.steer.heading_deg):
            if topic == ShareMessage.topic:
                self._broadcast(ShareMessage.model_validate(body), loop)
        if loop.steer.state is GuidanceState.GUIDING:
            self.guided_s = loop.rig.time_s
        plan = self._config.plan
        if loop.rig.time_s - self.guided_s > STUCK_AFTER_S + plan.seconds + plan.dropout_s:
            reasons = "; ".join(stuck.steer.reason for stuck in self.loops)
            raise InputError(f"{self._config.path}: the fleet is stuck: {reasons}")

    def run(self) -> None:
        """Drive until every vehicle is done."""
        while not all(loop.is_over for loop in self.loops):
            self.step()

    def _broadcast(self, share: ShareMessage, sender: ClosedLoop) -> None:
        for loop in self.loops:
            if loop is not sender:
                loop.recorded.add_share(share, loop.rig.time_s)
