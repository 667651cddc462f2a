"""Find the dipoles that explain some picks: one for each object, where anomalies overlap too."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guidance.sensing.picks import Pick
from guidance.targets.appraisal import appraise, best_side, unfitted
from guidance.targets.conditions import Conditions
from guidance.targets.dipole import Dipole
from guidance.targets.fit import Solution, fit_dipoles, scan, with_geology, with_true_sigmas
from guidance.targets.numbering import numbered
from guidance.targets.overlaps import is_needless, separated, with_another, without_first
from guidance.targets.target import LEAST_FIT, Target
from guidance.targets.window import (
    FELT_WITHIN_RADII,
    NEIGHBOUR_RADII,
    RADIUS_SLANTS,
    SPARE_RADIUS_M,
    ProfileIndex,
    Window,
    radius_of,
    strongest_first,
    width_of,
)
from guidance.util.arrays import Floats, norms

_MOST_NEIGHBOURS = 3
_LEFT_SHARE = 0.35  # a pick with less of its amplitude left unexplained is part of another's anomaly
_NOISE_SIGMAS = 2.5  # so much of what is left may be noise
_MOST_IN_ONE_PICK = 4
_MOVED_SLANTS = 0.03  # a dipole that a neighbour's fit moves further is appraised again,
_CHANGED_SHARE = 0.1  # and so is one whose moment it changes by more


@dataclass(eq=False)
class _Source:
    dipole: Dipole
    pick: Pick  # that it was found at
    slant_m: float
    quality: float
    target: Target | None = None  # as it was last appraised
    has_moved: bool = True  # since then


class _Fitted(NamedTuple):
    sources: list[_Source]  # one for each of the solution's dipoles
    solution: Solution


def find_targets(
    conditions: Conditions, profile: Floats, picks: Iterable[Pick], known: Sequence[Target] = ()
) -> list[Target]:
    """The targets at some picks. The anomalies of `known` targets, at other picks, are taken out first."""
    return _Search(conditions, profile, known).targets(list(picks))


class _Search:
    """Gives each pick a dipole, then splits those that leave too much, and fits each again beside its neighbours."""

    def __init__(self, conditions: Conditions, profile: Floats, known: Sequence[Target]) -> None:
        self._conditions = conditions
        self._index = ProfileIndex(profile, conditions)
        self._known = [target for target in known if target.fit >= LEAST_FIT]
        self._known_dipoles = [target.dipole for target in self._known]
        self._sources: list[_Source] = []

    def targets(self, picks: list[Pick]) -> list[Target]:
        for pick in strongest_first(picks):
            self._explain(pick)
        for source in self._sources[::-1]:  # the weakest first
            self._refine(source, may_split=True)
        for may_split in (True, False):
            for source in [source for source in self._sources if source.has_moved]:
                self._refine(source, may_split)
        appraised = [(source.target, source.pick) for source in self._sources if source.target]
        found = [(target, pick) for target, pick in appraised if target.fit >= LEAST_FIT]
        poor = {pick: target for target, pick in appraised if target.fit < LEAST_FIT}
        fitted = {pick for _, pick in found} - poor.keys()
        self._sources = [source for source in self._sources if source.target and source.target.fit >= LEAST_FIT]
        left = [pick for pick in picks if pick not in fitted and not self._is_explained(pick)]
        found += [(poor.get(pick) or unfitted(pick), pick) for pick in left]
        return numbered(found, picks, self._known)

    def _is_explained(self, pick: Pick) -> bool:
        """Whether a pick is part of the anomalies of the dipoles near it. No pick is dropped for any other reason."""
        centre = np.array(pick[:2])
        radius_m = radius_of(self._conditions, pick)
        window = self._window(centre, radius_m, []) if self._felt(centre, radius_m, []) else None
        if window is None:
            return False
        is_near = norms(window.points[:, :2] - centre) <= width_of(self._conditions, pick) + SPARE_RADIUS_M
        left_nt = np.abs(window.without_background(window.values)) - _NOISE_SIGMAS * window.sigmas
        return bool(is_near.any() and left_nt[is_near].max() < _LEFT_SHARE * abs(pick.amplitude_nt))

    def _explain(self, pick: Pick) -> None:
        """Give a pick a dipole, unless those found so far explain it or too few readings are near."""
        if self._is_explained(pick):
            return
        conditions = self._conditions
        centre = np.array(pick[:2])
        width_m = width_of(conditions, pick)
        radius_m = radius_of(conditions, pick)
        neighbours = self._neighbours(centre, radius_m)
        window = self._window(centre, radius_m, neighbours)
        if window is None:
            return
        left_nt = window.values - self._anomaly_nt([source.dipole for source in neighbours], window.points)
        start = scan(conditions, window, left_nt, centre, width_m)
        solution = fit_dipoles(conditions, window, [start, *(source.dipole.place for source in neighbours)])
        source = _Source(solution.dipoles[0], pick, 0.0, 0.0)
        self._sources.append(source)
        self._adopt(_Fitted([source, *neighbours], solution))

    def _refine(self, source: _Source, may_split: bool) -> None:
        """Fit a dipole again in a window of its own, with its neighbours, and appraise it."""
        conditions = self._conditions
        centre, radius_m = np.array(source.pick[:2]), radius_of(conditions, source.pick)
        if source.quality >= LEAST_FIT:
            centre = source.dipole.place[:2]
            radius_m = min(max(RADIUS_SLANTS * source.slant_m + SPARE_RADIUS_M, radius_m), conditions.window_m / 2)
        sources = [source, *self._neighbours(centre, radius_m, source)]
        window = self._window(centre, radius_m, sources)
        if window is None:
            return
        solution = with_geology(conditions, fit_dipoles(conditions, window, [one.dipole.place for one in sources]))
        if len(sources) > 1:
            without = without_first(conditions, solution)
            if is_needless(solution, without):
                self._sources.remove(source)
                self._adopt(_Fitted(sources[1:], without))
                return
            solution = separated(conditions, solution, without)
        elif self._felt(centre, radius_m, sources) and is_needless(solution, None):
            self._sources.remove(source)
            return
        solution, rival_m = best_side(conditions, solution, 0)
        unsplit = solution
        while may_split and self._may_add_to(source.pick) and (split := with_another(conditions, solution)):
            solution = split
            sources.append(_Source(solution.dipoles[-1], source.pick, 0.0, 0.0))
            self._sources.append(sources[-1])
        solution = with_true_sigmas(conditions, solution)
        if solution is not unsplit:
            solution, rival_m = best_side(conditions, solution, 0)
        self._adopt(_Fitted(sources, solution))
        source.target = appraise(conditions, solution, 0, rival_m, source.pick)
        source.has_moved = False

    def _may_add_to(self, pick: Pick) -> bool:
        return sum(source.pick is pick for source in self._sources) < _MOST_IN_ONE_PICK

    def _adopt(self, fitted: _Fitted) -> None:
        """Take a solution's dipoles. One that has moved much must be appraised again."""
        for index, (source, dipole) in enumerate(zip(fitted.sources, fitted.solution.dipoles, strict=True)):
            source.slant_m = fitted.solution.slant_m(index)
            source.has_moved |= math.dist(source.dipole.place, dipole.place) > _MOVED_SLANTS * source.slant_m
            change_am2 = np.linalg.norm(dipole.moment_am2 - source.dipole.moment_am2)
            source.has_moved |= bool(change_am2 > _CHANGED_SHARE * np.linalg.norm(dipole.moment_am2))
            source.dipole = dipole
            source.quality = fitted.solution.quality(index)

    def _neighbours(self, centre: Floats, radius_m: float, but: _Source | None = None) -> list[_Source]:
        """The nearest dipoles that lie well inside a window."""
        apart_m = norms(np.reshape([source.dipole.place[:2] for source in self._sources], (-1, 2)) - centre)
        near = [self._sources[index] for index in np.argsort(apart_m)[: np.sum(apart_m < NEIGHBOUR_RADII * radius_m)]]
        return [source for source in near if source is not but][:_MOST_NEIGHBOURS]

    def _felt(self, centre: Floats, radius_m: float, but: list[_Source]) -> list[Dipole]:
        """The dipoles whose anomalies reach a window, and can be trusted that far."""
        trusted = [source.dipole for source in self._sources if source.quality >= LEAST_FIT and source not in but]
        dipoles = trusted + self._known_dipoles
        apart_m = norms(np.reshape([dipole.place[:2] for dipole in dipoles], (-1, 2)) - centre)
        return [dipoles[index] for index in np.flatnonzero(apart_m < FELT_WITHIN_RADII * radius_m)]

    def _window(self, centre: Floats, radius_m: float, free: list[_Source]) -> Window | None:
        """The readings, less the anomaly of every dipole that is not to be fitted."""
        return self._index.window(centre, radius_m, self._felt(centre, radius_m, free))

    def _anomaly_nt(self, dipoles: list[Dipole], points: Floats) -> Floats:
        return sum((self._conditions.sensor.anomaly(points, *dipole) for dipole in dipoles), np.zeros(len(points)))
