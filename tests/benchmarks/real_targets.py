"""Dipole fits on three real surveys, which have no ground truth. Redraws docs/real-fits.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from guidance.cli.condition import conditioned
from guidance.cli.findings import findings_of
from guidance.loader.setup import SurveySetup
from guidance.operator.report.fit_gallery import draw_passes, nearest_passes
from guidance.sensing.measurements import Measurements
from guidance.sensing.profile.rows import PROFILE_BEGINS
from guidance.targets.target import GOOD_FIT, LEAST_FIT, Status
from guidance.targets.window import ProfileIndex
from guidance.util.arrays import norms
from tests.support import buried
from tests.support.anomalies import labelled_gradiometer
from tests.support.surveys import write_toml

END_M = 3.5
PIECE_M = 31

# No site is named. The inclinations are those of Britain and France, and each grid's y is taken as north.
FLUXGATE = {"reading": "fluxgate-gradient", "height_m": 0.25, "inclination_deg": 67.0}
SITES = {
    "mag-gradiometer-28m9": ("gradient_nt", 10.0, FLUXGATE | {"separation_m": 1.0}),
    "mag-gradiometer-01m1": ("gradient_nt", 10.0, FLUXGATE | {"separation_m": 0.5}),
    "mag-stage2018": ("sensor1_nt", 20.0, {"height_m": 1.3, "inclination_deg": 63.0}),
}
DRAWN = {"mag-gradiometer-28m9": 4, "mag-gradiometer-01m1": 3, "mag-stage2018": 3}


def fitted(folder, shared, name):
    column, pick_nt, targets = SITES[name]
    (folder / "site.csv").write_text("x,y\n-5,-110\n350,-110\n350,145\n-5,145\n")
    sections = {"site": {"boundary": "site.csv", "crs": "local"}, "conditioning": {"pick_nt": pick_nt, "level": False}}
    setup = SurveySetup.load(write_toml(folder / "survey.toml", sections | {"targets": targets}))
    measurements = conditioned(setup, shared / "data" / name / "survey.csv.gz", column, None).measurements
    return measurements, findings_of(setup, measurements)


def shares_at_ends(measurements):
    """The shares of the picks, and of the track, that lie within END_M of an end of their own line."""
    points = measurements.profile[:, :2]
    steps_m = norms(np.diff(points, axis=0))
    is_end = (measurements.profile[1:, PROFILE_BEGINS] > 0) & (steps_m > 0.9)  # and not a step in the readings
    to_end_m = []
    for line in np.split(points, np.flatnonzero(is_end) + 1):
        to_end_m += np.minimum(norms(line - line[0]), norms(line - line[-1])).tolist()
    is_near = np.array(to_end_m) <= END_M
    _, rows = KDTree(points).query([pick[:2] for pick in measurements.picks])
    return is_near[rows].mean(), is_near.mean()


def cut_up(shared, name):
    """The same readings, with every line cut into pieces. Those ends owe nothing to a field's edge or its fence."""
    column, pick_nt, _ = SITES[name]
    table = np.genfromtxt(shared / "data" / name / "survey.csv.gz", delimiter=",", names=True)
    points = np.column_stack([table["x_m"], table["y_m"]])
    along_m = points[:, np.abs(np.diff(points, axis=0)).sum(axis=0).argmax()]
    is_kept = along_m % PIECE_M > 1
    pieces = np.cumsum(~is_kept)[is_kept]
    profile, picks = buried.profile_and_picks(points[is_kept], table[column][is_kept], pieces, pick_nt)
    return Measurements(picks=picks, profile=profile)


def run(folder, shared):
    figure = Figure(figsize=(13, 5), layout="constrained")
    panels = iter(figure.subplots(2, 5).ravel())
    for name in SITES:
        measurements, findings = fitted(folder, shared, name)
        targets = findings.targets
        of_picks, of_track = shares_at_ends(measurements)
        print(
            f"{name}: {len(measurements.picks)} picks, {len(targets)} targets, "
            f"{np.mean([target.fit >= GOOD_FIT for target in targets]):.0%} fit well; "
            + ", ".join(f"{status} {sum(target.status is status for target in targets)}" for status in Status)
            + f"; position error {findings.conditions.position_error_m} m; "
            f"{of_picks:.1%} of the picks and {of_track:.1%} of the track are within {END_M} m of an end"
        )
        print("  cut into pieces, {:.1%} and {:.1%}".format(*shares_at_ends(cut_up(shared, name))))
        if name == "mag-gradiometer-28m9":
            labels = Measurements(picks=list(labelled_gradiometer(shared)[2]), profile=measurements.profile)
            print(f"  so are {shares_at_ends(labels)[0]:.1%} of the anomalies in its image, which no picker made")
        profile_index = ProfileIndex(measurements.profile, findings.conditions)
        for index in np.random.default_rng(0).choice(len(targets), DRAWN[name], replace=False):
            target = targets[index]
            axes = next(panels)
            draw_passes(axes, nearest_passes(findings, profile_index, target))
            axes.tick_params(labelsize=7)
            figures = f"fit {target.fit:.2f}, {target.below_sensor_m:.1f} m below, {target.moment_am2:.2g} A m²"
            figures = figures if target.fit >= LEAST_FIT else "no dipole fits"
            axes.set_title(f"{name.split('-')[-1]}, target {target.number}: {target.status}\n{figures}", size=8)
    figure.supylabel("nT", size=9)
    figure.supxlabel("metres along the nearest passes: readings (dots) and the dipole (line)", size=9)
    figure.savefig(Path(__file__).parents[2] / "docs/real-fits.png", dpi=90)
