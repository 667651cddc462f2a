"""Answer a request with a plan: find the best route, end it where the stopping rules say, and forecast its result."""

import math
from dataclasses import replace

import numpy as np
import shapely

from guidance.arrays import Floats
from guidance.planning.brief import Brief, ImpossibleRequest, Plan, Request
from guidance.planning.cells import Resolutions
from guidance.planning.course import Course
from guidance.planning.criteria import CRITERIA
from guidance.planning.deadline import Deadline
from guidance.planning.judge import Verdict
from guidance.planning.patterns import MAX_LINES, Lawnmower, edge_angles_rad, mow, width_m
from guidance.planning.route import Route
from guidance.planning.rules import Rules
from guidance.planning.search import Search
from guidance.planning.terrain import Terrain

MAX_ROUTE_SUPPORTS = 300_000
_TARGET_RESERVE = 0.99  # planned for, so that the track as driven reaches the target itself
_REAL_SAVING = 0.03  # of the distance to a target: less is not worth a change of route


class Planner:
    """Raises ImpossibleRequest, when made or when asked, if no legal route exists."""

    def __init__(self, brief: Brief) -> None:
        if (target := brief.stopping.target_variance) is not None:
            brief = replace(brief, stopping=replace(brief.stopping, target_variance=_TARGET_RESERVE * target))
        self.brief = brief
        self.rules = Rules(brief)
        self.terrain = Terrain(brief, self.rules)
        self.resolutions = Resolutions.of(brief)

    def plan(self, request: Request, deadline: Deadline | None = None) -> Plan:
        deadline = deadline or Deadline(request.seconds)
        course = Course(self.brief, self.terrain, request)
        notes = course.notes
        try:
            course.check_budget(request.budget_m)
        except ImpossibleRequest as shortfall:
            if not (request.may_stray and self.brief.end):
                raise
            request, notes = replace(request, budget_m=course.least_m), (*notes, str(shortfall))  # never strand it
        search = Search(self.brief, self.rules, course, self.resolutions, request, deadline)
        return _Answer(self.brief, self.rules, course, search, request).plan(deadline, notes)


class _Answer:
    def __init__(self, brief: Brief, rules: Rules, course: Course, search: Search, request: Request) -> None:
        self._brief, self._rules, self._course, self._search, self._request = brief, rules, course, search, request
        support_m = brief.model.support_m
        self._full_cover_m = min(max(course.ground.area / support_m, course.least_m), MAX_ROUTE_SUPPORTS * support_m)
        self._most_m = min(request.budget_m - course.fixed_m, 2 * self._full_cover_m)
        self._mowers: dict[int, Verdict] = {}

    def plan(self, deadline: Deadline, notes: tuple[str, ...]) -> Plan:
        search, target = self._search, self._brief.stopping.target_variance
        in_hand = self._in_hand()
        starts = [] if in_hand is None else [in_hand]
        body = (
            search.best(self._most_m, deadline, starts) if target is None else self._shortest(target, deadline, starts)
        )
        verdict, ends_by = self._stopped(body)
        is_new = True
        if in_hand is not None:
            old, old_ends_by = self._stopped(in_hand)
            if not self._beats(verdict, old):
                verdict, ends_by = old, old_ends_by
                is_new = not self._is_in_hand(old.route)
        if target is not None and verdict.mean_variance > target and ends_by == "budget_m":
            shortfall = f"the mean variance can be brought only to {verdict.mean_variance:.3g}, not to target_variance"
            if math.isinf(self._request.budget_m):
                raise ImpossibleRequest(f"even with the whole site covered, {shortfall}; raise it, or give a budget_m")
            notes = (*notes, f"within the budget, {shortfall}")
        if faults := self._rules.faults(verdict.route, self._request):
            raise ImpossibleRequest(f"no legal route was found: the best one {faults[0]}")
        sifted = verdict if search.sifter is search.judge else search.sifter(verdict.route)
        lawnmower_m = self._lawnmower_m(sifted.mean_variance, verdict.route.length_m) if verdict.gain > 0 else None
        route, first_s = verdict.route, search.first_route_s
        waypoints_m = self._waypoints_m(route)
        return Plan(route, waypoints_m, is_new, verdict.mean_variance, ends_by, lawnmower_m, first_s, notes)

    def _waypoints_m(self, route: Route) -> Floats:
        if not len(route.kinds):
            return route.along_m
        line = shapely.LineString(np.column_stack([route.points, route.along_m]))  # simplifying keeps the third axis
        simple = line.simplify(self._course.terrain.allowance_m / 6, preserve_topology=False)
        is_safe = not self._brief.keep_outs.intersects(simple) and self._rules.allowed.covers(
            simple
        ) >= self._rules.allowed.covers(line)
        along_m: Floats = shapely.get_coordinates(simple if is_safe and simple.length else line, include_z=True)[:, 2]
        return along_m

    def _in_hand(self) -> Route | None:
        """The route being driven as a legal body: rejoined if the vehicle has left it, and cut to today's budget."""
        if self._request.in_hand is None or (body := self._course.rejoined(self._request.in_hand)) is None:
            return None
        body = self._course.fitted(body, self._most_m)
        return None if self._search.faults(body) else body

    def _is_in_hand(self, route: Route) -> bool:
        """Whether a route is the one being driven, but for a little cut off an open end."""
        driven, slack_m = self._request.in_hand, 1e-3 if self._brief.end else self._brief.model.support_m
        if driven is None or abs(driven.length_m - route.length_m) > slack_m:
            return False
        return bool(np.allclose(driven.at(route.along_m), route.points, rtol=0, atol=1e-3))

    def _stopped(self, body: Route) -> tuple[Verdict, str]:
        """The whole route, ended where a stopping rule first says so, and that rule."""
        course, verdict = self._course, self._search.verdict(body)
        stop_m, rule = self._brief.stopping.stop(verdict.outlook, self._brief.model.support_m)
        if stop_m < verdict.route.length_m - self._brief.model.support_m:
            shorter = course.fitted(body.cut(0, stop_m - course.way_in.length_m), body.length_m)
            if shorter.length_m < body.length_m and not self._search.faults(shorter):
                candidate = self._search.verdict(shorter)
                if rule != "target_variance" or candidate.mean_variance <= (self._brief.stopping.target_variance or 0):
                    verdict = candidate
        return verdict, rule

    def _beats(self, new: Verdict, old: Verdict) -> bool:
        target = self._brief.stopping.target_variance
        if target is not None and old.mean_variance <= target / _TARGET_RESERVE**0.5:
            return new.mean_variance <= target and new.route.length_m < (1 - _REAL_SAVING) * old.route.length_m
        is_newly_reached = target is not None and new.mean_variance <= target
        return is_newly_reached or CRITERIA[self._brief.criterion].is_real(new.merit, old.merit)

    def _shortest(self, target: float, deadline: Deadline, starts: list[Route]) -> Route:
        """The shortest body found that reaches the target, or else the best that the budget allows."""
        search, least_m = self._search, self._course.shortest.length_m
        now = search.verdict(self._course.shortest)
        if now.mean_variance <= target:
            return self._course.shortest
        wanted = math.log(now.outlook.mean_variance[0] / target)
        guess_m = self._course.ground.area / self._brief.model.covariance.mean_range_m * wanted
        length_m = starts[0].length_m if starts else 0.9 * (self._lawnmower_m(target, guess_m) or math.inf)
        reaching: list[tuple[float, Route]] = []
        for share, explore in ((0.35, True), (0.5, True), (0.4, False), (0.6, False), *[(1.0, False)] * 12):
            length_m = min(max(length_m, least_m + 2 * self._brief.model.support_m), self._most_m)
            body = search.best(length_m, deadline.share(share), starts, explore)
            verdict, starts = self._stopped(body)[0], [body]
            if verdict.mean_variance <= target:
                reaching.append((verdict.route.length_m, body))
            if deadline.has_passed and (reaching or length_m == self._most_m):
                break
            # The log of the variance falls a little faster than in proportion to the length.
            got = max(math.log(now.outlook.mean_variance[0] / max(verdict.mean_variance, 1e-12)), wanted / 10)
            growth = 1.06 if deadline.has_passed else 1.004
            length_m = min(length_m, verdict.route.length_m + self._brief.agility_m) * (wanted / got) ** 0.85 * growth
        return min(reaching, key=lambda entry: entry[0])[1] if reaching else body

    def _lawnmower_m(self, variance: float, guess_m: float) -> float | None:
        """The length of edge-to-edge lines that leaves a mean variance, interpolated between whole numbers of lines."""
        course = self._course
        angle_rad = edge_angles_rad(course.ground, 1)[0]
        lines_per_m = width_m(course.ground, angle_rad) / course.ground.area
        most = min(max(round(self._full_cover_m * lines_per_m), 1), MAX_LINES)
        count = min(max(round(guess_m * lines_per_m), 1), most)
        for _ in range(6):
            if count not in self._mowers:
                body = course.fitted(mow(course, course.ground, Lawnmower(angle_rad, count)), math.inf)
                self._mowers[count] = self._search.sifter(course.whole(body))
            today = float(self._mowers[count].outlook.mean_variance[0])
            gains = {0: 0.0} | {n: math.log(today / max(it.mean_variance, 1e-12)) for n, it in self._mowers.items()}
            wanted = math.log(today / max(variance, 1e-12))
            enough = min((n for n, gain in gains.items() if n and gain >= wanted), default=math.inf)
            too_few = max(n for n, gain in gains.items() if n < enough and (gain < wanted or not n))
            if enough - too_few <= max(1, too_few / 10) or too_few == most:
                break
            scaled = round(count * wanted / max(gains[count], wanted / 4))
            count = int(min(max(scaled, too_few + 1), enough - 1, most))
        if math.isinf(enough):
            return None
        lengths_m = [self._mowers[int(n)].route.length_m if n else 0.0 for n in (too_few, enough)]
        return float(np.interp(wanted, [gains[too_few], gains[int(enough)]], lengths_m))
