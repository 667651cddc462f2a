"""The one place that decides whether a heading is given."""

from typing import NamedTuple

from guidance.mission.health import SensorStatus
from guidance.mission.state import MissionState, Phase
from guidance.protocol.topics import GuidanceState
from guidance.steering.follower import Steering
from guidance.steering.tracking import RouteStatus


class SteeringResult(NamedTuple):
    """What the vehicle should do now. `steering` is set exactly when the state is GUIDING."""

    state: GuidanceState
    reason: str | None = None  # for people: why there is no heading
    steering: Steering | None = None


def decide(mission: MissionState, sensors: SensorStatus, route: RouteStatus) -> SteeringResult:
    """Give the route's steering only if nothing speaks against it. The first reason that applies is the one told."""
    if mission.ending:
        return SteeringResult(GuidanceState.DONE, mission.ending.text)
    if mission.is_paused:
        return SteeringResult(GuidanceState.HOLD, "paused by the operator")
    if sensors.before_first_fix:
        return SteeringResult(GuidanceState.WAITING, sensors.before_first_fix.text)
    if sensors.faults:
        return SteeringResult(GuidanceState.HOLD, sensors.faults[0].text)
    if route.fault:
        return SteeringResult(GuidanceState.HOLD, route.fault.text)
    if sensors.starting:
        return SteeringResult(GuidanceState.WAITING, f"{sensors.starting[0]}: only just started")
    if route.steering:
        return SteeringResult(GuidanceState.GUIDING, steering=route.steering)
    return SteeringResult(GuidanceState.WAITING, _awaited(mission.phase))


def _awaited(phase: Phase) -> str:
    if phase is Phase.STANDING_BY:
        return "this vehicle's share is done; it stands by while the others finish"
    if phase in (Phase.STARTING, Phase.BETWEEN_STAGES):
        return "studying the data"
    return "planning a route"
