"""Draw a small site, a vehicle and a plan from a random generator, and write their survey file."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
import shapely.affinity

from tests.support.surveys import UNSET, lon_lat, write_survey

PLANS = {"budget": 35, "target": 14, "end point": 20, "target and end point": 6, "design": 20, "learned": 3, "sweep": 2}
SUPPORT_M = 5.0
SWATH_M = 6.0
_CLOCK_FAULTS = ("midnight", "leap-second", "week-rollover", "clock-step")


@dataclass
class Scenario:
    """Geometry is in metres east and north of `surveys.ORIGIN`."""

    plan: str
    outline: shapely.Polygon
    keep_outs: list  # those of the boundary file
    margin_m: float
    turn_radius_m: float
    speed_mps: float
    drift_mps: float
    gps_hz: float
    noise_m: float  # on each axis, as the receiver states it
    forward_m: float  # from the antenna to the magnetometer
    start: tuple
    end: tuple | None = None
    budget_m: float = math.inf
    target_variance: float | None = None
    spacing_m: float | None = None

    @property
    def area(self):
        return self.outline.difference(shapely.union_all(self.keep_outs))

    @property
    def side_m(self):
        return math.sqrt(self.outline.area)

    @property
    def top_speed_mps(self):
        return self.speed_mps + self.drift_mps

    @property
    def turning_m(self):
        """The radius of the tightest turn over the ground that the manual lets a route have."""
        return 1.1 * self.turn_radius_m * (1 + self.drift_mps / self.speed_mps) ** 2

    @property
    def room_m(self):
        """So far from every edge, a vehicle can turn round either way and keep its margin and its allowance."""
        return self.margin_m + 2 * self.turning_m + 2

    def __str__(self):
        return (
            f"{self.plan}: {self.outline.area:.0f} m2, {len(self.keep_outs)} keep-outs, margin {self.margin_m} m, "
            f"turn radius {self.turn_radius_m} m, {self.speed_mps} m/s, drift {self.drift_mps} m/s, {self.gps_hz} Hz, "
            f"noise {self.noise_m} m, sensor {self.forward_m} m ahead, budget {self.budget_m} m, "
            f"target {self.target_variance}, start {self.start}, end {self.end}"
        )


def pick(rng, options):
    """One of a list, or one key of a table of weights."""
    weights = np.array(list(options.values()) if isinstance(options, dict) else [1] * len(options), float)
    return list(options)[rng.choice(len(options), p=weights / weights.sum())]


def point_in(rng, ground):
    low, high = np.reshape(ground.bounds, (2, 2))
    candidates = rng.uniform(low, high, (200, 2))
    inside = candidates[shapely.contains_xy(ground, *candidates.T)]
    point = inside[0] if len(inside) else ground.representative_point().coords[0]
    return tuple(np.round(point, 2).tolist())


def rectangle(centre, length_m, width_m, angle_rad):
    box = shapely.box(-length_m / 2, -width_m / 2, length_m / 2, width_m / 2)
    return shapely.affinity.translate(shapely.affinity.rotate(box, angle_rad, use_radians=True), *centre)


def draw_scenario(rng):
    scenario = Scenario(
        plan=pick(rng, PLANS),
        outline=shapely.Polygon(),
        keep_outs=[],
        margin_m=pick(rng, [0.0, 1.0, 2.0, 3.0, 5.0]),
        turn_radius_m=pick(rng, [0.0, 2.0, 3.0, 4.0]),
        speed_mps=pick(rng, [2.0, 2.5, 3.0]),
        drift_mps=pick(rng, {0.0: 4, 0.2: 1}),
        gps_hz=pick(rng, {2.0: 6, 3.0: 2, 4.0: 1, 5.0: 1}),
        noise_m=pick(rng, {0.02: 3, 0.1: 1, 0.3: 1}),
        forward_m=pick(rng, {0.0: 3, -2.0: 1}),
        start=(0.0, 0.0),
    )
    open_ground = _draw_site(rng, scenario)
    scenario.start = point_in(rng, open_ground)
    if rng.random() < 0.12:  # outside the site, or in its margin
        ring = scenario.outline.buffer(rng.uniform(-scenario.margin_m, 12)).exterior
        scenario.start = tuple(np.round(ring.interpolate(rng.random(), normalized=True).coords[0], 2).tolist())
    if "end point" in scenario.plan:
        scenario.end = point_in(rng, open_ground)
    if "target" in scenario.plan:
        scenario.target_variance = round(rng.uniform(0.5, 0.65), 2)
    if scenario.plan == "design":
        scenario.spacing_m = round(scenario.side_m / 2.5)
    elif scenario.plan == "sweep":
        scenario.budget_m = 900.0
        scenario.target_variance = 0.7
        scenario.gps_hz = 2.0
    else:
        scenario.budget_m = float(round(rng.uniform(90, 150)) + (40 if scenario.target_variance else 0))
    return scenario


def write_scenario(folder, scenario, rng):
    """Returns the survey file's path."""
    sections = {
        "site": {"margin_m": scenario.margin_m},
        "model": {"range_m": round(0.7 * scenario.side_m), "support_m": SUPPORT_M},
        "vehicle": {
            "speed_mps": scenario.speed_mps,
            "turn_radius_m": scenario.turn_radius_m,
            "drift_mps": scenario.drift_mps,
            "heading_deg": pick(rng, [None, round(rng.uniform(0, 359))]),
            "end": scenario.end and lon_lat(scenario.end)[0].tolist(),
        },
        "plan": {
            "budget_m": scenario.budget_m if math.isfinite(scenario.budget_m) else None,
            "target_variance": scenario.target_variance,
            "seconds": pick(rng, [1.0, 3.0, 5.0]),
        },
        "conditioning": {"forward_m": scenario.forward_m},
        "sim": {
            "seed": int(rng.integers(2**31)),
            "gps_hz": scenario.gps_hz,
            "gps_noise_m": scenario.noise_m,
            "magnetometer_hz": scenario.gps_hz * pick(rng, [2, 3, 4]),
            "drift_mps": scenario.drift_mps,
            "drift_towards_deg": round(rng.uniform(0, 359)),
            "geology_nt": 20.0,
            "geology_range_m": 60.0,
            "faults": [{"kind": pick(rng, _CLOCK_FAULTS), "at_s": int(rng.integers(2, 40)), "seconds": 1.0}],
        },
    }
    if rng.random() < 0.7:
        sections["sim"]["faults"] = []
    if scenario.plan == "design":
        sections["plan"] |= {"scheme": pick(rng, ["systematic", "zigzag"]), "spacing_m": scenario.spacing_m}
    if scenario.plan == "learned":
        sections["model"] |= UNSET
    if scenario.plan == "sweep":
        shells = rng.normal(scenario.area.representative_point().coords[0], 5, (25, 2))
        np.savetxt(folder / "objects.csv", lon_lat(shells), "%.9f", ",", header="lon,lat")
        sections["model"] |= {"kind": "intensity", "learn": False, "sill": None, "nugget": None}
        sections["vehicle"]["swath_m"] = SWATH_M
        sections["plan"]["sweep"] = True
        sections["conditioning"]["pick_nt"] = 2.5
        sections["sim"] |= {"truth": "objects", "table": "objects.csv", "geology_nt": 1.0, "magnetometer_hz": 8.0}
    return write_survey(folder, scenario.area, start=scenario.start, **sections)


def _draw_site(rng, scenario):
    """Give the scenario an outline and keep-outs that leave one piece of ground with room to turn. Returns that."""
    while True:
        width_m, height_m = rng.uniform(42, 62, 2) + 2 * scenario.margin_m
        outline = shapely.box(0, 0, width_m, height_m)
        match pick(rng, ["box", "corner", "notch", "slant"]):
            case "corner":
                outline -= shapely.box(0.6 * width_m, 0.6 * height_m, width_m, height_m)
            case "notch":
                outline -= shapely.box(0.45 * width_m, 0.6 * height_m, 0.55 * width_m, height_m)
            case "slant":
                outline -= shapely.Polygon([(0, 0), (0.5 * width_m, 0), (0, 0.6 * height_m)])
        scenario.outline = shapely.affinity.rotate(outline, rng.uniform(0, 360))
        inner = scenario.outline.buffer(-scenario.margin_m - 14)
        scenario.keep_outs = []
        if rng.random() < 0.4 and not inner.is_empty:
            scenario.keep_outs = [rectangle(point_in(rng, inner), *rng.uniform(3, 9, 2), rng.uniform(0, math.pi))]
        open_ground = scenario.area.buffer(-scenario.room_m)
        drivable = scenario.area.buffer(-scenario.margin_m - scenario.turning_m - 2)
        if open_ground.area > 50 and drivable.geom_type == "Polygon":
            return open_ground
