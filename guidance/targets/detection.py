"""The chance that an object would have been listed, by its place, for objects like those that were found."""

import math

import numpy as np
from scipy.spatial import KDTree

from guidance.targets.conditions import Conditions
from guidance.targets.findings import Findings
from guidance.targets.sensitivity import BACKGROUND_WINDOWS
from guidance.targets.sightings import SIGHTING_THRESHOLD
from guidance.targets.target import GOOD_FIT, Status, Target, points_of
from guidance.util.arrays import Floats

LEAST_TARGETS = 3  # that fit well: fewer say too little of what the objects are like
_MOST_TARGETS = 300
_NOISE_MARGIN = 2.5
_AZIMUTHS_RAD = (np.arange(12) + 0.5) * math.tau / 12  # from an object to the nearest point of a pass
_OFFSET_WINDOWS = np.linspace(0, 0.6, 41)  # to that point, in windows of the background
_ALONG_WINDOWS = np.linspace(-1, 1, 31) * BACKGROUND_WINDOWS
_THRESHOLD_STEPS = 8  # in a factor of two
_LEAST_SEEN_SHARE = 0.1  # one target stands for at most ten objects

# A second object this near to a target, in its slant distances, is taken for a part of it.
_MERGED_SLANTS = {Status.FIXED: 0.6, Status.POORLY_FIXED: 1.0, Status.ONE_PASS: 1.0, Status.POOR_FIT: 1.5}


def counted_targets(findings: Findings) -> list[Target]:
    """The targets that are taken to be objects. Next to a threshold that the noise sets, many are only geology."""
    if not (findings.conditions.follows_noise and findings.targets):
        return findings.targets
    _, nearest = KDTree(findings.sightings[:, :2]).query(points_of(findings.targets))
    least_nt = _NOISE_MARGIN * findings.sightings[nearest, SIGHTING_THRESHOLD]
    return [target for target, one_nt in zip(findings.targets, least_nt, strict=True) if target.peak_nt >= one_nt]


def seen_chances(findings: Findings, points: Floats, densities: Floats) -> Floats | None:
    """The chance of being counted, at each point; None if too few targets fit well.

    `densities` say where objects are, to any scale.
    Each target's own dipole shows how far from the track it would have passed the threshold. A weak one is found less
    often than a strong one, so it stands for more objects.
    """
    targets = [target for target in counted_targets(findings) if target.fit >= GOOD_FIT]
    if len(targets) < LEAST_TARGETS:
        return None
    conditions = findings.conditions
    stride = math.ceil(len(targets) / _MOST_TARGETS)
    peaks_nt = np.array([_peaks_nt(conditions, target) for target in targets[::stride]])
    if conditions.follows_noise:
        peaks_nt /= _NOISE_MARGIN
    step_m = _OFFSET_WINDOWS[1] * conditions.window_m
    apart_m, nearest = KDTree(findings.sightings[:, :2]).query(
        points, distance_upper_bound=_OFFSET_WINDOWS[-1] * conditions.window_m
    )
    is_near = np.isfinite(apart_m)
    thresholds = np.round(_THRESHOLD_STEPS * np.log2(findings.sightings[nearest[is_near], SIGHTING_THRESHOLD]))
    cases, case_of_point = np.unique(np.round(apart_m[is_near] / step_m) + 1j * thresholds, return_inverse=True)
    shares = np.array(  # by case and target
        [(peaks_nt[:, int(case.real)] >= 2 ** (case.imag / _THRESHOLD_STEPS)).mean(axis=1) for case in cases]
    ).reshape(len(cases), len(peaks_nt))
    seen_shares = np.bincount(case_of_point, densities[is_near], len(cases)) @ shares / densities.sum()
    weights = 1 / np.maximum(seen_shares, _LEAST_SEEN_SHARE * max(float(np.median(seen_shares)), 1e-9))
    chances = np.zeros(len(points))
    chances[is_near] = (shares @ weights / weights.sum())[case_of_point]
    return chances


def merged_m2(target: Target) -> float:
    """The area round a target in which a second object would not have been told from it."""
    return math.pi * (_MERGED_SLANTS[target.status] * target.slant_m) ** 2


def _peaks_nt(conditions: Conditions, target: Target) -> Floats:
    """A target's peak on a straight pass, less the background, by offset and azimuth."""
    outwards = np.exp(1j * _AZIMUTHS_RAD)[:, None]
    places = conditions.window_m * outwards * (_OFFSET_WINDOWS[:, None, None] + 1j * _ALONG_WINDOWS)
    points = np.column_stack([places.real.ravel(), places.imag.ravel(), np.full(places.size, target.below_sensor_m)])
    readings = conditions.sensor.anomaly(points, np.zeros(3), target.moment_vector_am2).reshape(places.shape)
    background = (readings[..., :1] + readings[..., -1:]) / 2
    return np.asarray(np.abs(readings - background).max(axis=2))
