"""Held-out predictions of the Loa loa prevalences, through `guidance map`."""

import numpy as np
import shapely
from scipy.special import xlogy

from guidance.cli import main
from tests.support.surveys import read_csv, write_toml


def held_out_deviances(shared, folder, link, covariates, folds=5):
    """Ours and a constant rate's. Everything, the range included, is fitted without the villages held out."""
    table = read_csv(shared / "data/loaloa/loaloa.csv")
    rows = np.column_stack([table[name] for name in ("LONGITUDE", "LATITUDE", "NO_INF", "NO_EXAM")])
    (folder / "site.geojson").write_text(shapely.to_geojson(shapely.MultiPoint(rows[:, :2]).convex_hull.buffer(0.1)))
    site = {"boundary": "site.geojson", "prior": "seen.csv"}
    if covariates:
        site |= {"covariates": str(shared / "data/loaloa/loaloa.csv"), "covariate_columns": covariates}
    survey = write_toml(folder / "survey.toml", {"site": site, "model": {"kind": "risk", "link": link}})
    totals, fold_of = np.zeros(2), np.random.default_rng(0).permutation(len(rows)) % folds
    for fold in range(folds):
        seen, held = rows[fold_of != fold], rows[fold_of == fold]
        for name, part in (("seen.csv", seen), ("held.csv", held)):
            np.savetxt(folder / name, part, "%.5f", ",", header="lon,lat,positives,trials")
        assert main(["map", str(survey), "--at", str(folder / "held.csv"), "--out", str(folder / "map.csv")]) == 0
        yes, no, trials = held[:, 2], held[:, 3] - held[:, 2], held[:, 3]
        for at, rate in enumerate([read_csv(folder / "map.csv")["mean"], seen[:, 2].sum() / seen[:, 3].sum()]):
            totals[at] += 2 * (xlogy(yes, yes / trials / rate) + xlogy(no, no / trials / (1 - rate))).sum()
    return totals
