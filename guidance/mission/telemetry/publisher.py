"""Tell subscribers how the survey stands: each topic as it changes, and again when it is due."""

import math

import numpy as np

from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import RefitResult
from guidance.mission.health import Health
from guidance.mission.mission import Mission
from guidance.mission.telemetry.map_feed import MapFeed
from guidance.mission.telemetry.payloads import areas_body, model_body, pick_body, site_body
from guidance.mission.telemetry.waypoints import Waypoints
from guidance.planning.paths.turns import Turns
from guidance.protocol.outbox import Body, Outbox
from guidance.sensing.sensor_input import SensorInput

NEXT_WAYPOINTS = 8
_SNAPSHOT_PICKS = 2_000


class TelemetryPublisher:
    def __init__(
        self, setup: SurveySetup, sensors: SensorInput, mission: Mission, health: Health, outbox: Outbox
    ) -> None:
        self._setup, self._sensors, self._mission, self._health, self._outbox = setup, sensors, mission, health, outbox
        self._frame, self._route_manager = setup.site.frame, mission.route_manager
        self.map = MapFeed(setup.grid, mission.kriged_map, self._frame)
        self._course: tuple[Waypoints, Turns] | None = None
        self._repeated: dict[str, Body] = {"site": site_body(setup)}
        self._said_state = self._said_verdict = ""
        self.orders_changed()

    def tick(self, now_s: float, is_last: bool) -> None:
        outbox, verdict = self._outbox, self._route_manager.verdict
        has_turned, self._said_verdict = verdict != self._said_verdict, verdict
        if has_turned and verdict:
            outbox.event("stop", "planner", verdict, now_s)
        if outbox.wants_only_events:
            return
        if has_turned or outbox.is_due("route", now_s):
            self.route(now_s)
        if has_turned or is_last or outbox.is_due("status", now_s):
            self._status(now_s)
        if outbox.is_due("steer", now_s) or self._health.state(now_s)[0] != self._said_state:
            self.steer(now_s)
        if outbox.is_due("readings", now_s) and (readings := self._sensors.summary.take()):
            outbox.put("readings", now_s, dict(zip(("count", "least", "mean", "most"), readings, strict=True)))
        if outbox.is_due("map", now_s):
            outbox.put("map", now_s, *self.map.bodies(now_s))
        for topic, body in self._repeated.items():
            if outbox.is_due(topic, now_s):
                outbox.put(topic, now_s, body)

    def steer(self, now_s: float, forced: tuple[str, str] | None = None) -> None:
        if self._outbox.wants_only_events:
            return
        state, reason = forced or self._health.state(now_s)
        position, steering, follower = (
            self._sensors.position,
            self._route_manager.steering,
            self._route_manager.follower,
        )
        body: Body = {
            "state": state,
            "reason": reason,
            "utc_time_of_day_s": position and position.fix.utc_time_of_day_s,
            "fix_age_s": position and now_s - position.at_s,
            "lat": position and position.fix.lat,
            "lon": position and position.fix.lon,
            "course_deg": None,
            "speed_mps": position and self._sensors.motion.odometer.speed_mps,
            "heading_deg": None,
            "route_deg": None,
            "cross_track_m": None,
            "turn": None,
            "waypoints": [],
        }
        if position:
            lon, lat, heading_deg = position.fix.lon, position.fix.lat, self._frame.heading_deg
            if not math.isnan(course_rad := self._sensors.motion.angle_rad):
                body["course_deg"] = heading_deg(lon, lat, course_rad)
            if state == "guiding" and steering and follower and self._course:
                waypoints, turns = self._course
                body["heading_deg"] = heading_deg(lon, lat, steering.angle_rad)
                body["route_deg"] = heading_deg(lon, lat, steering.route_rad)
                body["cross_track_m"] = steering.cross_track_m
                body["turn"] = turns.next(follower.progress_m)
                body["waypoints"] = waypoints.after(follower.progress_m, NEXT_WAYPOINTS)
        self._said_state = state
        self._outbox.put("steer", now_s, body)

    def route(self, now_s: float) -> None:
        follower, waypoints = None if self._route_manager.verdict else self._route_manager.follower, []
        if follower and self._course:
            lon, lat = self._frame.lon_lat(follower.route.at(np.array([follower.progress_m])))[0].tolist()
            waypoints = [{"lat": lat, "lon": lon}, *self._course[0].after(follower.progress_m)]
        if self._route_manager.routes:
            self._outbox.put(
                "route", now_s, {"number": self._route_manager.routes, "waypoints": waypoints} | self._forecast()
            )

    def route_adopted(self, now_s: float) -> None:
        if plan := self._route_manager.plan:
            self._course = Waypoints(plan, self._frame), Turns(plan.route, self._setup.problem.agility_m)
            text = f"new route of {plan.route.length_m:,.0f} m, to a mean variance of {plan.mean_variance:.3f}"
            self._outbox.event(
                "route", "planner", text + (" by a guessed model" if self._mission.is_guessing else ""), now_s
            )
            self.route(now_s)

    def studied(self, refit_result: RefitResult, now_s: float) -> None:
        setup, mission = self._setup, self._mission
        self.map = MapFeed(setup.grid, mission.kriged_map, self._frame)
        checks = mission.learned_rows, mission.cross_validation
        found = {"model": model_body(setup.spec, mission.kriged_map.model, setup.site, *checks)}
        if refit_result.flags:
            found["areas"] = areas_body(refit_result.flags, setup.site)
        self._repeated |= found
        for topic, body in found.items():
            self._outbox.put(topic, now_s, body)

    def orders_changed(self) -> None:
        overrides = self._mission.overrides
        self._repeated["site"] = self._repeated["site"] | {
            "commands": [it.keys for it in (*overrides.areas, *overrides.marks)]
        }
        self._outbox.hasten("site")

    def snapshot(self) -> Body:
        """What a late joiner would otherwise wait for, or never hear."""
        latest, site = self._outbox.latest, self._repeated["site"]
        picks = [pick_body(pick, self._frame) for pick in self._sensors.pipeline.picks.latest(_SNAPSHOT_PICKS)]
        topics = {topic: latest.get(topic) for topic in ("steer", "status", "route", "model", "areas")}
        return topics | {"site": site, "picks": picks, "commands": site["commands"]}

    def _forecast(self) -> Body:
        plan, follower, problem = self._route_manager.plan, self._route_manager.follower, self._setup.problem
        left_m = 0.0 if self._route_manager.verdict else follower.left_m if follower else None
        return {
            "remaining_m": left_m,
            "remaining_s": None if left_m is None else left_m / problem.speed_mps,
            "remaining_cost": None if left_m is None else left_m * problem.stopping.cost_per_m,
            "predicted_mean_variance": plan and plan.mean_variance,
            "guessed": self._mission.is_guessing,
            "ends_by": plan and plan.ends_by,
            "lawnmower_m": plan.lawnmower_m if plan and left_m else None,
        }

    def _status(self, now_s: float) -> None:
        mission, sensors, field = self._mission, self._sensors, self._mission.kriged_map.kriging
        status = {
            "state": self._health.state(now_s)[0],
            "stage": mission.stage,
            "paused": mission.overrides.is_paused,
            "mean_variance": field.mean_variance,
            "target_variance": self._setup.problem.stopping.target_variance,
            "log_det": field.log_det,
            "supports": len(field.supports),
            "distance_m": sensors.distance_m,
            "budget_m": None if math.isinf(budget_m := mission.overrides.budget_m) else budget_m,
            "fixes": sensors.fixes,
            "readings": sensors.readings,
            "picks": len(sensors.pipeline.picks),
            "rejected": sensors.rejected,
            "fix_quality": sensors.position and sensors.position.fix.quality,
            "faults": self._health.faults(now_s),
        }
        self._outbox.put("status", now_s, status | self._forecast())
