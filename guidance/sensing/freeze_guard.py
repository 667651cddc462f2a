"""Catch a magnetometer whose value has frozen, or that has read nothing but zero."""

import math
import operator
from dataclasses import dataclass

from guidance.sensing.state import Stateful

# A sensor is frozen when so many changes are followed by so many repeats, over such a distance.
_LIVELY_CHANGES = 10
_FROZEN_REPEATS = 3
_FROZEN_OVER_M = 2.0
_COARSE_DECIMALS = 1  # a sensor that gives no more than these may well repeat itself


@dataclass
class _FreezeState:
    last_value: float | None = None
    changes: int = 0  # of value, since the last run of repeats
    repeats: int = 0  # of the last value
    changed_at_m: float = 0.0  # the distance driven when the value last changed
    is_frozen: bool = False


class FreezeGuard(Stateful[_FreezeState]):
    """Drops the repeats of a sensor that was lively and now repeats itself while the vehicle moves.

    One that has never been lively is coarse, or a test signal, and is left alone. Zeros before any other value are
    dropped, because many counters report a lost lock so, and nothing yet tells them from a field.
    """

    def __init__(self, has_varied: bool = False) -> None:
        """A sensor that `has_varied` in an earlier run counts as lively, unless its first value is coarse."""
        self._state = _FreezeState(changes=_LIVELY_CHANGES if has_varied else 0)

    @property
    def is_frozen(self) -> bool:
        """Whether readings are being dropped now."""
        return self._state.is_frozen

    @property
    def reads_zero(self) -> bool:
        """Whether every reading so far has been zero."""
        return self._state.is_frozen and self._state.last_value is None

    def feed(self, values: list[float], distance_m: float) -> list[float]:
        """Add readings, taken after driving `distance_m`, and return them with NaN for those that are frozen.

        A NaN that comes in is a record with no reading, and is passed on.
        """
        state = self._state
        is_whole = bool(values) and not math.isnan(sum(values))
        is_usual = is_whole and state.last_value is not None and not state.repeats
        if is_usual and not any(map(operator.eq, values, [state.last_value, *values])):
            # No value repeats, as is usual, so the loop below can be skipped.
            state.last_value = values[-1]
            state.changes += len(values)
            state.changed_at_m = distance_m
            return values
        kept = []
        for value in values:
            if math.isnan(value):
                pass
            elif value == 0 and state.last_value is None:
                state.is_frozen = True
            elif value != state.last_value:
                begins_coarse = state.last_value is None and value == round(value, _COARSE_DECIMALS)
                if begins_coarse:
                    state.changes = 0
                state.changes = 0 if state.repeats >= _FROZEN_REPEATS else state.changes + 1
                state.last_value = value
                state.repeats = 0
                state.changed_at_m = distance_m
                state.is_frozen = False
            else:
                state.repeats += 1
                is_suspect = state.repeats >= _FROZEN_REPEATS and state.changes >= _LIVELY_CHANGES
                if is_suspect and distance_m - state.changed_at_m >= _FROZEN_OVER_M:
                    state.is_frozen = True
            kept.append(math.nan if state.is_frozen else value)
        return kept
