"""Offer to stop when the rest of the route would gain almost nothing. Only the operator ends the survey."""

from guidance.loader.setup import SurveySetup
from guidance.mission.mission import Mission
from guidance.mission.stages import StageKind
from guidance.planning.small_gain import Stand, error_share, gains_almost_nothing
from guidance.planning.stopping import StopRule
from guidance.protocol.topics import StopOffer

_LEAST_REST_SHARE = 0.2  # of the whole survey: the last stretch of any route gains little, and is not worth a word


class StopAdviser:
    """Looks at the mission, and does not change it.

    Attributes:
        offer: The offer that stands, or None while the rest of the route is worth driving.
    """

    def __init__(self, setup: SurveySetup, mission: Mission) -> None:
        self.offer: StopOffer | None = None
        self._config = setup.config
        self._mission = mission
        self._looked_at: object = None

    def update(self, distance_m: float) -> StopOffer | None:
        """Bring `offer` up to date, and return it. It can change only with the map, the route or the state."""
        mission = self._mission
        routes = mission.route_manager
        forecast = routes.plan.mean_variance if routes.plan and routes.follower else None
        looking_at = (len(mission.live_map.dataset), forecast, mission.state)
        if looking_at != self._looked_at:
            self._looked_at = looking_at
            self.offer = self._new_offer(distance_m) if self._drives_for_the_map_alone() else None
        return self.offer

    def _new_offer(self, distance_m: float) -> StopOffer | None:
        mission = self._mission
        follower = mission.route_manager.follower
        error_nt, final_error_nt = mission.error_nt, mission.predicted_error_nt
        if follower is None or error_nt is None or final_error_nt is None:
            return None

        sill = mission.live_map.kriging.model.sill
        now = Stand(distance_m, error_nt**2 / sill)
        end = Stand(distance_m + follower.left_m, final_error_nt**2 / sill)
        if self.offer is None and follower.left_m < _LEAST_REST_SHARE * end.distance_m:
            return None
        if not gains_almost_nothing(now, end, is_sill_given=not self._config.model.is_learned):
            return None
        text = (
            f"the last {follower.left_m:,.0f} m would lower the expected error only from {error_nt:.3g} to "
            f"{min(final_error_nt, error_nt):.3g} {self._config.unit}; `finish` ends the survey now"
        )
        return {"remaining_m": follower.left_m, "gain_share": error_share(now, end), "text": text}

    def _drives_for_the_map_alone(self) -> bool:
        """Whether the route is only using up the budget. A sweep, a design or a way home has another purpose."""
        state = self._mission.state
        plan = self._mission.route_manager.plan
        is_last_cover = state.stage is StageKind.COVER and not state.has_next_stage
        is_by_budget = plan is not None and plan.ends_by is StopRule.BUDGET and not self._config.plan.is_fixed
        return is_last_cover and is_by_budget and not (state.home or state.is_done)
