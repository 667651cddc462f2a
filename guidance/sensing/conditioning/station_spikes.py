"""Find the records of a base station that cannot be the Earth's field."""

import numpy as np
from scipy.ndimage import median_filter

from guidance.util.arrays import Bools, Floats

_MOST_STORM_NT = 3000.0  # from the usual level; the greatest storms at high latitudes come near it
_LEAST_SPIKE_NT = 5.0
_WINDOW_RECORDS = 11  # so a spike may be five records long
_ACTIVITY_RECORDS = 31
_SPIKE_STEPS = 10  # of the usual step from one record to the next, so that a storm's swings are kept
_LEAST_RECORDS = 4


def are_spikes(fields_nt: Floats) -> Bools:
    """Whether each of these records, in order of time, stands far from the median of those round it.

    A lasting step is no spike. At the end of a file, it counts as one until a few more records have confirmed it.
    """
    is_spike = np.abs(fields_nt - np.quantile(fields_nt, 0.5, method="higher")) > _MOST_STORM_NT
    sound_nt = fields_nt[~is_spike]
    if len(sound_nt) >= _LEAST_RECORDS:
        steps_nt = np.abs(np.diff(sound_nt, prepend=sound_nt[1]))
        limits_nt = np.maximum(_SPIKE_STEPS * _running_median(steps_nt, _ACTIVITY_RECORDS), _LEAST_SPIKE_NT)
        departures_nt = np.abs(sound_nt - _running_median(sound_nt, _WINDOW_RECORDS))
        is_spike[~is_spike] = departures_nt > np.maximum(limits_nt, departures_nt.min())
    return is_spike


def _running_median(values: Floats, window: int) -> Floats:
    """Near either end, and for a short record, it is the median of the first or the last window."""
    if len(values) <= window:
        return np.full(len(values), np.median(values))
    half = window // 2
    medians: Floats = np.pad(median_filter(values, window)[half:-half], half, mode="edge")
    return medians
