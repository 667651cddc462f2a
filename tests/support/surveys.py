"""Small sites and survey files for tests."""

import json

import numpy as np
import pyproj
import shapely

from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model, default_neighbourhood_m
from guidance.planning.problem import PlanningProblem
from guidance.site.outlines import holes_of

ORIGIN = (10.0, 50.0)
UNSET = dict.fromkeys(["covariance", "range_m", "sill", "nugget"])  # takes the given model out of `write_survey`
FIELD = shapely.box(0, 0, 400, 300).difference(shapely.box(170, 120, 230, 180))


def lon_lat(points, origin=ORIGIN):
    """Metres east and north of `origin` as degrees."""
    projection = pyproj.Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], ellps="WGS84")
    return np.column_stack(projection(*np.atleast_2d(points).T.tolist(), inverse=True))


def metres(points, origin=ORIGIN):
    projection = pyproj.Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], ellps="WGS84")
    return np.column_stack(projection(*np.atleast_2d(points).T.tolist()))


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(it)}" for key, it in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list | tuple) else json.dumps(value)


def write_toml(path, sections):
    """A section or key that is None is left out."""
    lines = []
    for name, keys in sections.items():
        for table in keys if isinstance(keys, list) else ([keys] if keys is not None else []):
            lines.append(f"[[{name}]]" if isinstance(keys, list) else f"[{name}]")
            lines += [f"{key} = {_toml(it)}" for key, it in table.items() if it is not None]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_survey(folder, area=FIELD, origin=ORIGIN, start=(40, 40), **changes):
    """A survey of `area`, given in metres from `origin`. Each keyword's keys are merged into that section."""
    (folder / "site.geojson").write_text(shapely.to_geojson(shapely.transform(area, lambda xy: lon_lat(xy, origin))))
    sections = {
        "site": {"boundary": "site.geojson"},
        "model": {"covariance": "spherical", "range_m": 150, "sill": 100.0, "nugget": 1.0},
        "vehicle": {"start": lon_lat(start, origin)[0].tolist(), "speed_mps": 4.0, "turn_radius_m": 10},
        "plan": {"budget_m": 1200, "seconds": 0.3},
    }
    for name, keys in changes.items():
        sections[name] = sections.get(name, {}) | keys if isinstance(keys, dict) else keys
    return write_toml(folder / "survey.toml", sections)


def problem_of(area, range_m=150.0, turn_radius_m=10.0, family="spherical", **options):
    covariance = Covariance(family, range_m, 1.0 if family == "matern" else None)
    model = Model(covariance, 1.0, 0.01, range_m / 10, default_neighbourhood_m(covariance))
    return PlanningProblem(area, holes_of(area), model, turn_radius_m, **options)


def read_csv(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))
