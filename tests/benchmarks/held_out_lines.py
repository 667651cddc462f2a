"""Every other line of a real walked survey, predicted by the map, by a spline and by equivalent sources."""

import itertools
import warnings

import harmonica
import numpy as np

from tests.support.real_ground import held_out_lines, rms, spline_through

DEPTHS_M = ("default", 10, 15, 25)
DAMPINGS = (None, 1e-3, 1.0)


def by_sources(supports, points, depth, damping):
    *middle, level = supports.mean(axis=0)
    sources = harmonica.EquivalentSources(depth=depth, damping=damping)
    with warnings.catch_warnings(action="ignore"):  # of undamped systems
        sources.fit((*(supports[:, :2] - middle).T, np.zeros(len(supports))), supports[:, 2] - level)
    return level + sources.predict((*(points[:, :2] - middle).T, np.zeros(len(points))))


def run(folder, shared):
    for column, parity in itertools.product(("sensor1_nt", "sensor2_nt"), (0, 1)):
        (own := folder / f"{column}-{parity}").mkdir()
        supports, held, mapped = held_out_lines(shared, own, column, parity)
        settings = itertools.product(DEPTHS_M, DAMPINGS)
        sources_nt = [rms(by_sources(supports, held, *setting) - held[:, 2]) for setting in settings]
        print(
            f"{column}, {('even', 'odd')[parity]} lines kept: RMSE {rms(mapped - held[:, 2]):.1f} nT; "
            f"spline {rms(spline_through(supports, held) - held[:, 2]):.1f}; equivalent sources {sources_nt[0]:.1f}, "
            f"and {min(sources_nt):.1f} with the best of {len(sources_nt)} settings",
            flush=True,
        )
