"""The profile of a running survey, kept by place so that the rows round a pick can be handed to a worker."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from guidance.sensing.profile.rows import PROFILE_BEGINS, PROFILE_COLUMNS, no_profile
from guidance.util.arrays import Floats

MOST_ROWS = 1_000_000  # about 100 km of track. Beyond that, the ground that was visited longest ago is dropped
_MOST_SQUARE_ROWS = 4_000  # the newest

_Square = tuple[int, int]


class ProfileStore:
    """Each square holds its rows, with the number of each in the whole profile as a last column."""

    def __init__(self, square_m: float) -> None:
        self.rows = 0  # that are held
        self._square_m = square_m
        self._squares: dict[_Square, Floats] = {}  # the one that was added to last comes last
        self._added = 0

    def add(self, profile: Floats) -> None:
        """Add the next rows."""
        numbered = np.column_stack([profile, self._added + np.arange(len(profile))])
        self._added += len(profile)
        squares = np.floor(profile[:, :2] / self._square_m).astype(np.int64)
        firsts = np.flatnonzero(np.append(True, np.diff(squares, axis=0).any(axis=1)))[: len(profile)]
        for (column, row), rows in zip(squares[firsts].tolist(), np.split(numbered, firsts[1:]), strict=False):
            old = self._squares.pop((column, row), numbered[:0])
            self._squares[column, row] = new = np.concatenate([old, rows])[-_MOST_SQUARE_ROWS:]
            self.rows += len(new) - len(old)
        while self.rows > MOST_ROWS:
            self.rows -= len(self._squares.pop(next(iter(self._squares))))

    def round_about(self, centres: Iterable[tuple[float, float]], radius_m: float) -> Floats:
        """A profile of at least the rows within a radius of any centre. A line begins wherever rows are left out."""
        squares: set[_Square] = set()
        for centre in centres:
            low, high = (
                np.floor((np.array(centre) + side * radius_m) / self._square_m).astype(int) for side in (-1, 1)
            )
            squares.update(product(range(low[0], high[0] + 1), range(low[1], high[1] + 1)))
        parts = [self._squares[square] for square in squares if square in self._squares]
        if not parts:
            return no_profile()
        numbered = np.concatenate(parts)
        numbered = numbered[np.argsort(numbered[:, PROFILE_COLUMNS])]
        numbered[np.append(True, np.diff(numbered[:, PROFILE_COLUMNS]) > 1), PROFILE_BEGINS] = 1
        return numbered[:, :PROFILE_COLUMNS]
