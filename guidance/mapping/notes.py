"""What can be said about a model and how it suits the data."""

from enum import StrEnum


class ModelNote(StrEnum):
    """The code of each note about a model. The journal keeps these values."""

    NOT_FITTED = "not-fitted"
    LINES_TOO_FAR_APART = "lines-too-far-apart"
    MOSTLY_NUGGET = "mostly-nugget"
    LOSES_TO_SPLINE = "loses-to-spline"
    VARIOGRAM_MISFIT = "variogram-misfit"
    LEVELLED = "levelled"  # followed by the kind of error
    MEAN_OFF_LEVEL = "mean-off-level"
    THRESHOLD_OFF_LEVEL = "threshold-off-level"
