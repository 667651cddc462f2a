"""The deviance of held-out Loa loa villages, and how often intervals for a site's count of events hold the truth."""

import logging

import numpy as np
import shapely

from guidance.config.schema import ModelSection
from guidance.mapping.areas import flags
from guidance.mapping.kinds.intensity import IntensitySpec
from guidance.mapping.rows import COUNT_ROW_WIDTH
from guidance.site.grid import Grid
from sim.truth import FiringRange
from tests.support.loaloa import held_out_deviances


def run(folder, shared):
    logging.disable(logging.INFO)
    village_deviances(folder, shared)
    count_intervals()


def village_deviances(folder, shared):
    for link, covariates in (("cloglog", []), ("logit", []), ("cloglog", ["ELEVATION", "MAX9901", "STDEV9901"])):
        ours, constant = held_out_deviances(shared, folder, link, covariates)
        print(f"{link}, covariates {covariates}: deviance {ours:.0f}, against {constant:.0f} for a constant rate")


def count_intervals():
    area = shapely.box(0, 0, 1500, 700)
    lines_m = np.arange(30, 1500, 60)
    spec = IntensitySpec(ModelSection(kind="intensity"), area.area**0.5, fixed_support_m=17.0, swath_m=4.0)
    grid = Grid.over(area, 25)
    tracks = np.array([(x, y, y == 0) for x in lines_m for y in (0, 700)], float)
    outcomes = []
    for seed in range(60):
        site = FiringRange(area, 3, 50.0, 412, np.random.default_rng(seed))
        events = np.vstack([site.targets, site.clutter])
        seen = events[np.abs(events[:, :1] - lines_m).min(axis=1) <= 2]
        rows = spec.new_dataset(np.empty((0, COUNT_ROW_WIDTH)), tracks, seen).rows()
        fit = spec.fit(rows, spec.model, learns=True)
        count = flags(fit, fit.kriged_map(grid.points), grid, area, None).events
        outcomes.append((count.low_90 <= len(events) <= count.high_90, count.expected / len(events)))
    held, ratio = np.mean(outcomes, axis=0)
    print(f"counts on {len(outcomes)} firing ranges: {held:.0%} in their 90% intervals; expected over true {ratio:.2f}")
