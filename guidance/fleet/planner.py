"""Plan for one vehicle of a fleet, on its own part of the site."""

from dataclasses import replace

import shapely

from guidance.fleet.territories import Territories
from guidance.planning.deadline import Deadline
from guidance.planning.plan import Plan
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import FleetStatus, PlanRequest
from guidance.planning.stages import StagePlanner

_NEAR_RANGES = 1.5  # supports further than this from a territory tell nothing about it


class TerritoryPlanner(StagePlanner):
    """Narrows each request to this vehicle's territory, and to the supports near it."""

    def __init__(self, problem: PlanningProblem) -> None:
        super().__init__(problem)
        self._territories = Territories(problem, problem.fleet)

    def plan(self, request: PlanRequest, deadline: Deadline | None = None) -> Plan:
        """A request with no `fleet` is for the whole site."""
        deadline = deadline or Deadline(request.seconds)
        return super().plan(self._narrowed(request, request.fleet) if request.fleet else request, deadline)

    def _narrowed(self, request: PlanRequest, fleet: FleetStatus) -> PlanRequest:
        problem = request.problem or self._first_problem
        territory = self._territories.for_vehicle(fleet.own, fleet.absent).intersection(problem.area).buffer(0)
        problem = replace(problem, territory=territory or None)
        near = problem.ground.buffer(_NEAR_RANGES * problem.model.covariance.range_m)
        supports = request.earlier_supports[shapely.contains_xy(near, *request.earlier_supports.T)]
        return replace(request, problem=problem, earlier_supports=supports, mean_variance=None)


def planner_for(problem: PlanningProblem) -> StagePlanner:
    """The planner that answers a vehicle's requests, alone or in a fleet."""
    return TerritoryPlanner(problem) if problem.fleet else StagePlanner(problem)
