"""Save the changing state of a sensing object as plain data, and check such data before it is restored.

To add state to a class, add a field to its state dataclass. The field's annotation is all that checking needs, and
`drivers.plain_data` lists those that it knows.
"""

from collections.abc import Mapping
from typing import Any, Generic, Protocol, TypeVar

from drivers.plain_data import FloatOrNan, MaxLength, Rows, check_keys, from_plain, to_plain

__all__ = ["FloatOrNan", "MaxLength", "Restorable", "Rows", "Stateful", "check_keys", "from_plain", "to_plain"]

_State = TypeVar("_State")


class Restorable(Protocol):
    """Anything whose changing state can be saved and put back: a `Stateful`, or a decoder from `drivers`."""

    def state(self) -> dict[str, Any]:
        """A copy of the changing state, as plain data."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved state. Raises ValueError if it is not one."""


class Stateful(Generic[_State]):
    """An object that keeps all that changes in one dataclass, `_state`, and in the objects that `_parts` names.

    Its other attributes are settings, or indexes that its `restore` rebuilds. They are not saved: a state is restored
    into an object that was built with the same settings.
    """

    _state: _State

    def state(self) -> dict[str, Any]:
        """A copy of the changing state, as plain data."""
        return {"own": to_plain(self._state)} | {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved state. Raises ValueError if it is not one, and the object is then unfit for use."""
        parts = self._parts()
        check_keys(state, ["own", *parts])
        self._state = from_plain(type(self._state), state["own"])
        for name, part in parts.items():
            part.restore(state[name])

    def _parts(self) -> Mapping[str, Restorable]:
        """The objects inside this one that have state of their own, by the names that they are saved under."""
        return {}
