"""The names of the designs. This module imports nothing heavy, so that `--help` can list them."""

from typing import Literal, get_args

# Designs that are a route to drive.
PathScheme = Literal[
    "systematic",
    "random-transects",
    "close-pairs",
    "crossed",
    "serpentine",
    "zigzag",
    "double-bend",
    "lhs-tour",
    "hilbert",
    "expanding-square",
]
# Designs that are a set of points to visit.
PointScheme = Literal[
    "random",
    "grid",
    "triangular",
    "unaligned",
    "stratified",
    "cluster",
    "nested",
    "mmsd",
    "warrick-myers",
    "second-phase",
    "max-risk",
    "max-risk-variance",
]

PATH_SCHEMES: tuple[str, ...] = get_args(PathScheme)
POINT_SCHEMES: tuple[str, ...] = get_args(PointScheme)
