"""Targets as the features of a dig list."""

from guidance.operator.exports.features import Feature, FeatureType
from guidance.site.frame import Frame
from guidance.targets.target import LEAST_FIT, Status, Target

COLUMNS = (
    "target",
    "rank",
    "status",
    "position_error_m",
    "below_sensor_m",
    "depth_m",
    "depth_error_m",
    "moment_am2",
    "least_kg",
    "most_kg",
    "fit",
    "peak_nt",
    "pick",
    "note",
)
_NOTES = {
    Status.FIXED: "",
    Status.ONE_PASS: "seen from one line: its side of that line and its depth are not fixed",
    Status.POORLY_FIXED: "the readings leave its place or depth open",
    Status.POOR_FIT: "one dipole fits poorly: it may be several objects, a long one, or geology",
}
_UNFITTED_NOTE = "no dipole fits: the place is the anomaly's peak, and depth and size are guesses"


def dig_list(ranked: list[Target], frame: Frame) -> list[Feature]:
    """A point for each target, in the order given."""
    return [
        Feature(FeatureType.POINT, f"Target {target.number}", frame, target.point[None], _properties(target, rank))
        for rank, target in enumerate(ranked, 1)
    ]


def _properties(target: Target, rank: int) -> dict[str, str | float]:
    least_kg, most_kg = target.mass_range_kg
    values: tuple[str | float, ...] = (
        target.number,
        rank,
        target.status.value,
        round(target.position_error_m, 2),
        round(target.below_sensor_m, 2),
        "" if target.depth_m is None else round(target.depth_m, 2),
        round(target.depth_error_m, 2),
        float(f"{target.moment_am2:.3g}"),
        float(f"{least_kg:.2g}"),
        float(f"{most_kg:.2g}"),
        round(target.fit, 3),
        float(f"{target.peak_nt:.3g}"),
        target.pick,
        _NOTES[target.status] if target.fit >= LEAST_FIT else _UNFITTED_NOTE,
    )
    return dict(zip(COLUMNS, values, strict=True))
