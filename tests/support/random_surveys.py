"""Drive the survey that one integer draws, through overlapping faults, commands and restarts, and keep its story.

Each mishap is chosen from the state that the survey is in. After the last, the survey is left to finish.
"""

import math
import traceback
from functools import lru_cache
from unittest import mock

import numpy as np
import shapely

from guidance.journal.replay import reproduce
from guidance.journal.tables import COMMANDS, HEADERS, SUPPORTS, whole_lines
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.protocol.commands import parse_command
from guidance.site.grid import squares_over
from sim.closed_loop import ClosedLoop
from sim.faults import SECOND_RECEIVER_M
from sim.settings import Fault
from tests.support.margins import is_cornered
from tests.support.scenarios import draw_scenario, pick, point_in, rectangle, write_scenario
from tests.support.stories import RESTARTED, Added, Moment, Orders, Restart, Resume, Story, Support
from tests.support.surveys import ORIGIN

SEARCH_LOOKS = 4  # at the clock: enough for a legal route
PATIENCE_S = 8.0  # of a person beside a vehicle that stands still
STUCK_AFTER_S = 75.0  # longer than a hung planner is waited for, and than the longest wait between routes

_SENSORS = ("gps", "magnetometer")
_LINE_FAULTS = ("unplug", "wrong-baud", "garbage", "endless-line", "frozen")
_COMMANDS = {
    "pause": 3,
    "resume": 2,
    "finish": 1.5,
    "home": 1.5,
    "budget": 2,
    "criterion": 1,
    "keep-out": 8,
    "priority": 1,
    "mark": 1,
    "undo": 2,
    "remove": 2,
}


def drive_survey(seed, folder):
    """Returns the story of the survey with this seed. `folder` is empty, and gets its survey file and journal."""
    rng = np.random.default_rng([seed, 14])
    scenario = draw_scenario(rng)
    setup = SurveySetup.load(write_scenario(folder, scenario, rng))
    with (
        mock.patch("guidance.planning.scoring.cells.squares_over", _remembered_squares),
        Journal(folder / "journal", setup.site, is_durable=False) as journal,
    ):
        outing = _Outing(seed, scenario, setup, journal)
        try:
            _Mishaps(outing, rng).run()
            outing.stop(is_killed=False)
            outing.close(folder / "replay")
        except Exception:
            outing.story.crash = traceback.format_exc()
    return outing.story


def _remembered_squares(area, corner, cell_m):
    """The planner lays the same lattices again for most requests, which takes longer than so short a search."""
    return _squares(area, tuple(corner), cell_m)


@lru_cache(maxsize=16)
def _squares(area, corner, cell_m):
    return squares_over(area, np.array(corner), cell_m)


class _Outing:
    """The simulator and the daemon, as a crew can act on them. All that happens goes into `story`."""

    def __init__(self, seed, scenario, setup, journal):
        self.loop = ClosedLoop(setup, lambda seconds: Deadline.counted(SEARCH_LOOKS), journal)
        self.loop.gives_up = False
        self.rig = rig = self.loop.rig
        self._setup = setup
        self._folder = journal.folder
        self._frame = setup.site.frame
        self._origin = origin = np.array(self._frame.point(*ORIGIN))  # the two frames are parallel to a millimetre
        self.story = Story(
            seed, scenario, lambda points: rig.truth(points + origin) + rig.settings.background_nt, setup.model
        )
        self.story.drawn.update([f"plan: {scenario.plan}", *(f"fault: {it.kind}" for it in rig.settings.faults)])
        self.story.lines += [f"{fault.at_s:6.1f} s  {fault.kind}" for fault in rig.settings.faults]
        self.route = []  # the waypoints last published
        self._history = [(0.0, Orders(scenario.budget_m))]  # after each command that was obeyed, with its time
        self._fixes_on_the_way_s = []
        self._readings_on_the_way = []
        self._readings = []
        self._support_times_s = []
        self._fix_s, self._first_fix_s = -math.inf, math.inf
        self._synced_m = self._stopped_m = 0.0
        self._told = None
        self._note([])

    @property
    def now(self):
        return self.story.moments[-1]

    @property
    def orders(self):
        _, orders = self._history[-1]
        return orders

    @property
    def is_done(self):
        return self.loop.steer.state == "done"

    def tell(self, text):
        x_m, y_m = self._point()
        self.story.lines.append(f"{self.rig.time_s:6.1f} s  ({x_m:5.1f}, {y_m:5.1f})  {text}")

    def lon_lat(self, points):
        return self._frame.lon_lat(np.atleast_2d(points) + self._origin).tolist()

    def metres(self, lon_lat):
        return self._frame.metres(np.reshape(lon_lat, (-1, 2))) - self._origin

    def inject(self, kind, seconds, after_s=0.0, **keys):
        """Returns when the fault will be over."""
        self.rig.faults.add(Fault(kind=kind, at_s=self.rig.time_s + after_s, seconds=seconds, **keys))
        self.story.drawn[f"fault: {kind} {keys.get('sensor', '')}".strip()] += 1
        self.tell(f"FAULT {kind} {keys or ''} in {after_s:.1f} s, for {seconds:.1f} s")
        return self.rig.time_s + after_s + seconds

    def step(self, own_heading_deg=None):
        """Drive by the daemon's heading, or by a person's own."""
        loop = self.loop
        heading_deg = loop.steer.heading_deg if own_heading_deg is None else own_heading_deg
        messages = loop.step(heading_deg)
        self._follow_sensors()
        has_obeyed = heading_deg is not None and own_heading_deg is None and not self.rig.is_driver_astray
        self._note(messages, has_obeyed)
        if loop.is_running and loop.synced_s == self.rig.time_s:
            self._synced_m = self.now.counted_m

    def ask(self, body):
        """Returns the reply as a client gets it."""
        try:
            command = parse_command(body)
        except ValueError as error:
            return {"ok": False, "error": str(error)}
        return self.loop.recorded.handle_command(command, self.rig.time_s).body()

    def command(self, body, then=None, about=""):
        """Send a command. If it is obeyed, the orders become `then`."""
        name = body["command"]
        reopens = name == "resume" and self.is_done and not self.orders.is_paused
        reply = self.ask(body)
        self.story.drawn[f"command: {name}{'' if reply['ok'] else ', refused'}"] += 1
        self.tell(f"COMMAND {name} {about} {reply.get('error', '')}")
        reason = self.loop.steer.reason
        messages = self.loop.take_messages() if reply["ok"] else []
        if reopens:
            notes = [body["text"] for topic, body in messages if topic == "event" and body["kind"] == "note"]
            remedy = next((text.partition("to go on,")[2] for text in notes if "to go on," in text), None)
            self.story.resumes.append(Resume(len(self.story.moments) - 1, reason, reply.get("error", remedy)))
        if reply["ok"]:
            self._history.append((self.rig.time_s, then or self.orders))
            self._note(messages, command=name)
        return reply["ok"]

    def stop(self, is_killed):
        self._stopped_m = self.now.counted_m
        self.tell("KILL" if is_killed else "STOP")
        messages = self.loop.stop(is_killed)
        if not is_killed:
            self._synced_m = self._stopped_m = self.loop.survey.sensors.distance_m
        self._note(messages)

    def restart(self):
        synced_s = self.loop.synced_s
        kept = len(whole_lines(self._folder / COMMANDS))
        has_lost_synced = any(at_s < synced_s for at_s, _ in self._history[kept + 1 :])
        del self._history[kept + 1 :]
        self.loop.restart()
        del self._support_times_s[self.loop.recorded.journal.rows[SUPPORTS] :]
        self._fix_s, self._first_fix_s = -math.inf, math.inf
        self.route = []
        self.tell(f"RESTART with {kept} commands")
        story = self.story
        story.restarts.append(Restart(len(story.moments), self._synced_m, self._stopped_m, has_lost_synced, synced_s))
        self._note(self.loop.take_messages(), command=RESTARTED)
        self._synced_m = self.now.counted_m

    def close(self, replay_folder):
        """Read the supports from the journal, and replay it."""
        story = self.story
        story.readings = np.vstack([story.readings, *self._readings])
        rows = np.array([line.split(b",") for line in whole_lines(self._folder / SUPPORTS)], float).reshape(-1, 5)
        times_s = self._support_times_s + [self.rig.time_s] * len(rows)
        for time_s, point, (_, _, value, count, _) in zip(times_s, self.metres(rows[:, :2]), rows, strict=False):
            story.supports.append(Support(time_s, tuple(point), value, int(count)))
        with Journal(replay_folder, self._setup.site, is_durable=False) as out:
            agreement = reproduce(self._setup, self._folder, out)
        if agreement.differing or not agreement.compared:
            story.replay_differences.append(f"{agreement.differing} of {agreement.compared} states")
        for name in HEADERS:
            if (self._folder / name).read_bytes() != (replay_folder / name).read_bytes():
                story.replay_differences.append(name)

    def _point(self):
        return tuple((self.rig.vehicle.pose.point - self._origin).tolist())

    def _follow_sensors(self):
        """Keep track of which true fixes and readings have reached the daemon."""
        rig = self.rig
        faults = rig.faults
        if self.loop.is_at_epoch and rig.is_fix_true:
            self._fixes_on_the_way_s.append(rig.time_s)
        while self._fixes_on_the_way_s and self._fixes_on_the_way_s[0] <= faults.arrived_until_s["gps"]:
            taken_s = self._fixes_on_the_way_s.pop(0)
            if self.loop.is_running and not faults.spoils("gps"):
                self._fix_s = taken_s
                self._first_fix_s = min(self._first_fix_s, taken_s)
        if self.loop.is_running and (frozen := faults.ongoing("frozen", "gps")):  # to a new run, its old fix is new
            self._first_fix_s = min(self._first_fix_s, frozen.at_s - rig.epoch_s)
        points, fields_nt = rig.readings
        if len(points):
            rows = np.column_stack([points - self._origin, fields_nt.round(5), np.full(len(points), rig.time_s)])
            self._readings_on_the_way.append(rows)
        while (
            self._readings_on_the_way and self._readings_on_the_way[0][0, 3] <= faults.arrived_until_s["magnetometer"]
        ):
            rows = self._readings_on_the_way.pop(0)
            if self.loop.is_running and not faults.spoils("magnetometer"):
                self._readings.append(rows[rows[:, 2] != 0])

    def _note(self, messages, has_obeyed=False, command=None):
        loop = self.loop
        rig = self.rig
        steers = [body for topic, body in messages if topic == "steer"]
        for topic, body in messages:
            if topic == "route":
                self.route = body["waypoints"]
            elif topic == "areas":
                self.story.flagged.append((rig.time_s, body["geojson"]))
            elif topic == "event" and body["kind"] in ("route", "note", "stage"):
                self.tell(f"  {body['kind']}: {body['text']}")
        told_point = None
        if steers and steers[-1]["heading_deg"] is not None:
            told_point = tuple(np.subtract(self._frame.point(steers[-1]["lon"], steers[-1]["lat"]), self._origin))
        if loop.is_running and (told := loop.steer.summary) != self._told:
            self._told = told
            self.tell(f"  {told}")
        self._support_times_s += [rig.time_s] * (loop.recorded.journal.rows[SUPPORTS] - len(self._support_times_s))
        late = rig.faults.ongoing("late", "gps")
        second = rig.faults.ongoing("second-receiver")
        moment = Moment(
            time_s=rig.time_s,
            point=self._point(),
            angle_rad=rig.vehicle.pose.angle_rad,
            driven_m=rig.vehicle.distance_m,
            has_obeyed=has_obeyed,
            is_magnetometer_frozen=rig.faults.has("frozen", "magnetometer"),
            is_running=loop.is_running,
            orders=self.orders,
            steers=steers,
            told_point=told_point,
            counted_m=loop.survey.sensors.distance_m,
            fix_s=self._fix_s,
            first_fix_s=self._first_fix_s,
            fix_delay_s=late.delay_s if late else 0.0,
            second_receiver_m=(second.off_m or SECOND_RECEIVER_M) if second else 0.0,
            command=command,
        )
        self.story.moments.append(moment)


class _Mishaps:
    """Chooses what happens to an outing, and plays the crew that sees it to its end."""

    def __init__(self, outing, rng):
        self._outing = outing
        self._rng = rng
        self._scenario = outing.story.scenario
        self._calm_s = 0.0  # when the last fault will be over
        self._jump_ends_s = -math.inf
        self._marks = 0

    def run(self):
        outing = self._outing
        rng = self._rng
        if self._scenario.plan == "sweep":
            self._drive_to_sweep()
        until_s = outing.rig.time_s + rng.uniform(12, 36)
        gap_s = rng.uniform(1.2, 4.5)
        while outing.rig.time_s < until_s:
            self._drive(rng.exponential(gap_s))
            self._mishap()
        self._drive(self._calm_s - outing.rig.time_s)
        if outing.orders.is_paused:
            self._resume()
        if self._drive_to_end():
            self._drive(0.5)
            if rng.random() < 0.2:
                self._restart()
                self._drive_to_end()
            if outing.is_done and rng.random() < 0.5 and self._resume():
                self._drive(1)
                self._drive_to_end()

    def _drive(self, seconds):
        until_s = self._outing.rig.time_s + seconds
        while self._outing.rig.time_s < until_s:
            self._outing.step()

    def _drive_to_sweep(self):
        """Most of a sweep's mishaps would otherwise fall in the cover that comes before it."""
        outing = self._outing
        if self._rng.random() < 0.7:
            while outing.rig.time_s < 150 and not outing.is_done and outing.loop.survey.mission.state.stage != "sweep":
                outing.step()
            if self._rng.random() < 0.5:
                self._errand(4.5 * self._scenario.side_m)

    def _drive_to_end(self):
        """Follow the guidance, and help only where a person must. Returns whether the survey ended."""
        outing = self._outing
        scenario = self._scenario
        guided_s = outing.rig.time_s
        most_m = min(outing.orders.budget_m, 1000) + 6 * scenario.side_m + 2 * math.dist(outing.now.point, (30, 30))
        until_s = guided_s + most_m / scenario.speed_mps + 3 * STUCK_AFTER_S
        while not outing.is_done:
            outing.step()
            now_s = outing.rig.time_s
            if outing.loop.steer.heading_deg is not None or (now_s - guided_s > PATIENCE_S and self._help()):
                guided_s = outing.rig.time_s
            if now_s - guided_s > STUCK_AFTER_S:
                outing.story.stuck = f"no heading, with nothing wrong: {outing.loop.steer.summary}"
            elif now_s > until_s:
                outing.story.stuck = "it does not end"
            if outing.story.stuck:
                return False
        return True

    def _help(self):
        """Bring out a vehicle that has no room to turn, or take back a keep-out that leaves no route."""
        outing = self._outing
        scenario = self._scenario
        orders = outing.orders
        ground = scenario.area.difference(shapely.union_all(orders.keep_outs))
        open_ground = ground.buffer(-scenario.room_m)
        if orders.keep_outs and (open_ground.is_empty or self._is_cut_off(ground)):
            outing.story.drawn["help: a keep-out that left no route was taken back"] += 1
            if not self._undo():
                outing.command({"command": "finish"}, orders._replace(is_finished=True))
            return True
        if not is_cornered(scenario, outing.now):
            return False
        outing.story.rescues.append(len(outing.story.moments) - 1)
        outing.tell("RESCUE")
        _, (x_m, y_m) = shapely.shortest_line(shapely.Point(outing.now.point), open_ground.point_on_surface()).coords
        for _ in range(round(60 * scenario.gps_hz)):
            here = outing.now.point
            outing.step(math.degrees(math.atan2(x_m - here[0], y_m - here[1])) % 360)
            if shapely.contains_xy(open_ground, *outing.now.point) or math.dist(here, (x_m, y_m)) < 1.5:
                break
        return True

    def _is_cut_off(self, ground):
        """Whether added keep-outs hem the end point in, or leave no way wide enough to turn in that leads to it."""
        scenario = self._scenario
        orders = self._outing.orders
        goal = orders.home or scenario.end
        if goal is None:
            return False
        if shapely.dwithin(orders.keep_outs, shapely.Point(goal), scenario.room_m).any():
            return True
        return ground.buffer(-scenario.margin_m - scenario.turning_m - 2).geom_type != "Polygon"

    def _mishap(self):
        outing = self._outing
        mishaps = {
            self._line_fault: 4,
            self._receiver_fault: 3,
            self._thinning: 2,
            self._wild_fixes: 3,
            self._delay: 2.5,
            self._short_dropout: 1.5,
            self._driver: 3,
            self._worker_fault: 0.5,
            self._command: 11,
            self._restart: 2.5,
        }
        if outing.orders.is_paused or outing.is_done:
            mishaps |= {self._resume: 15, self._driver: 8}
        pick(self._rng, mishaps)()

    def _inject(self, kind, seconds, after_s=0.0, **keys):
        self._calm_s = max(self._calm_s, self._outing.inject(kind, seconds, after_s, **keys))

    def _seconds(self, least_s, most_s):
        return round(math.exp(self._rng.uniform(math.log(least_s), math.log(most_s))), 2)

    def _line_fault(self):
        self._inject(pick(self._rng, _LINE_FAULTS), self._seconds(0.5, 8), sensor=pick(self._rng, _SENSORS))

    def _receiver_fault(self):
        match pick(self._rng, ["lost-fix", "dead-zone", "rtk-loss", "second-receiver", "slow-compass"]):
            case "second-receiver":
                self._inject("second-receiver", self._seconds(4, 25), off_m=pick(self._rng, [3.0, 6.0]))
            case "slow-compass":
                self._inject("slow-compass", self._seconds(8, 25), every_s=1.0)
            case kind:
                self._inject(kind, self._seconds(0.5, 8))

    def _thinning(self):
        """Often the receiver then dies."""
        every_s = self._seconds(1.2, 4)
        seconds = every_s * self._rng.uniform(2, 9)
        self._inject("thinning", seconds, every_s=every_s)
        if self._rng.random() < 0.5:
            self._inject("dropout", self._seconds(3, 10), seconds, sensor="gps")

    def _wild_fixes(self):
        """Often just after a gap. A jump is kept to two fixes: one that lasts cannot be told from the truth."""
        rng = self._rng
        epoch_s = self._outing.rig.epoch_s
        gap_s = self._seconds(1, 5) if rng.random() < 0.6 else 0.0
        if gap_s:
            self._inject("lost-fix", gap_s)
        after_s = gap_s + epoch_s * pick(rng, {0: 3, 1: 1, 2: 1})
        begins_s = self._outing.rig.time_s + after_s
        if rng.random() < 0.25 and begins_s > self._jump_ends_s + 10:
            self._jump_ends_s = begins_s + 2 * epoch_s
            self._inject("jump", epoch_s * pick(rng, [1, 2]), after_s)
        else:
            self._inject("wild-fix", epoch_s * pick(rng, [1, 1, 2, 3]), after_s, off_m=round(rng.uniform(100, 900)))

    def _delay(self):
        if self._rng.random() < 0.5:
            self._inject("late", self._seconds(3, 20), sensor="gps", delay_s=self._seconds(0.05, 0.4))
            return
        seconds = self._seconds(0.5, 5)
        for sensor in pick(self._rng, [["gps"], ["magnetometer"], _SENSORS]):
            self._inject("backlog", seconds, sensor=sensor)

    def _short_dropout(self):
        self._inject("dropout", self._seconds(0.3, 0.95), sensor=pick(self._rng, {"magnetometer": 3, "gps": 1}))

    def _driver(self):
        match pick(self._rng, ["stray", "drive-on", "reverse"]):
            case "stray":
                self._inject("stray", self._seconds(1.5, 8), towards_deg=round(self._rng.uniform(0, 359)))
            case "drive-on":
                self._inject("drive-on", self._seconds(3, 12))
            case "reverse":
                self._inject("reverse", self._seconds(1.5, 6))

    def _errand(self, length_m):
        """Pause, drive away and back with the magnetometer off, and resume."""
        outing = self._outing
        seconds = length_m / self._scenario.speed_mps
        towards_deg = round(self._rng.uniform(0, 179))
        outing.command({"command": "pause"}, outing.orders._replace(is_paused=True))
        self._inject("unplug", seconds, sensor="magnetometer")
        self._inject("stray", seconds / 2, towards_deg=towards_deg)
        self._inject("stray", seconds / 2, seconds / 2, towards_deg=towards_deg + 180)
        self._drive(seconds + 2)
        self._resume()

    def _worker_fault(self):
        self._inject(pick(self._rng, {"worker-crash": 4, "worker-hang": 1}), self._seconds(1, 6))

    def _restart(self):
        outing = self._outing
        is_killed = self._rng.random() < 0.6
        outing.story.drawn[f"restart: after a {'kill' if is_killed else 'stop'}"] += 1
        outing.stop(is_killed)
        self._drive(self._seconds(0.3, 4))
        outing.restart()

    def _command(self):
        outing = self._outing
        orders = outing.orders
        rng = self._rng
        match name := pick(rng, _COMMANDS):
            case "pause":
                outing.command({"command": name}, orders._replace(is_paused=True))
            case "resume":
                self._resume()
            case "finish":
                outing.command({"command": name}, orders._replace(is_finished=True, is_paused=False))
            case "home":
                self._home()
            case "budget":
                budget_m = float(round(outing.now.counted_m + rng.uniform(-10, 90)) + 11)
                outing.command({"command": name, "budget_m": budget_m}, orders._replace(budget_m=budget_m), budget_m)
            case "criterion":
                criterion = pick(rng, ["mean-variance", "d-optimal", "max-variance"])
                outing.command({"command": name, "criterion": criterion}, about=criterion)
            case "keep-out":
                self._keep_out()
            case "priority":
                area = rectangle(point_in(rng, self._scenario.area), 15, 15, 0)
                self._add({"command": name, "polygon": self._corners(area), "weight": pick(rng, [0.2, 5.0])})
            case "mark":
                self._marks += 1
                self._add({"command": name, "note": f"mark {self._marks}"})
            case "undo":
                self._undo()
            case "remove":
                self._remove()

    def _resume(self):
        orders = self._outing.orders
        then = orders._replace(is_paused=False) if orders.is_paused else orders._replace(is_finished=False, home=None)
        return self._outing.command({"command": "resume"}, then)

    def _home(self):
        outing = self._outing
        scenario = self._scenario
        body = {"command": "home"}
        home = scenario.end or scenario.start
        if self._rng.random() < 0.5:
            home = point_in(self._rng, scenario.area.buffer(-scenario.room_m))
            (body["at"],) = outing.lon_lat(home)
        outing.command(body, outing.orders._replace(home=home, is_finished=False), home)

    def _keep_out(self):
        """Close beside the route ahead, or across it. It never cuts the site in two: routes would then leave it."""
        outing = self._outing
        scenario = self._scenario
        rng = self._rng
        here = np.array(outing.now.point)
        ahead = outing.metres([(place["lon"], place["lat"]) for place in outing.route[1:]]) if outing.route[1:] else []
        route = shapely.LineString([here, *ahead] if len(ahead) else [here, here + rng.normal(0, 10, 2)])
        along_m = rng.uniform(0, 25)
        before, place = (np.array(route.interpolate(at_m).coords[0]) for at_m in (max(along_m - 1, 0), along_m + 0.1))
        angle_rad = math.atan2(*(place - before)[::-1])
        length_m, width_m = rng.uniform(3, 10, 2)
        aside_m = pick(rng, [-1, 1]) * (width_m / 2 + rng.uniform(0.3, scenario.margin_m + 1)) * (rng.random() < 0.6)
        centre = place + aside_m * np.array([-math.sin(angle_rad), math.cos(angle_rad)])
        zone = rectangle(centre, length_m, width_m, angle_rad)
        if scenario.area.difference(shapely.union_all([zone, *outing.orders.keep_outs])).geom_type == "Polygon":
            self._add({"command": "keep-out", "polygon": self._corners(zone)}, zone)

    def _corners(self, polygon):
        return self._outing.lon_lat(np.array(polygon.exterior.coords[:-1]))

    def _add(self, body, keep_out=None):
        orders = self._outing.orders
        about = shapely.to_wkt(keep_out, rounding_precision=1) if keep_out else ""
        self._outing.command(body, orders._replace(added=(*orders.added, Added(body, keep_out))), about)

    def _undo(self):
        orders = self._outing.orders
        return self._outing.command({"command": "undo"}, orders._replace(added=orders.added[:-1]))

    def _remove(self):
        """By the number that the daemon shows beside it."""
        outing = self._outing
        orders = outing.orders
        if not orders.added:
            return
        gone = pick(self._rng, list(orders.added))
        for shown in outing.ask({"command": "snapshot"})["commands"]:
            if gone.body.items() <= shown.items():
                left = tuple(added for added in orders.added if added is not gone)
                outing.command({"command": "remove", "number": shown.get("number")}, orders._replace(added=left))
