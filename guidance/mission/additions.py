"""The areas and points that the operator has added, and has not taken back."""

from collections.abc import Iterable

from guidance.protocol.commands import Action, Addition, Observe, Remove, Undo


def numbered(commands: Iterable[Action]) -> list[Action]:
    """A journal's commands, with a number on each addition. One that was kept without a number gets the next."""
    last_number = 0
    result = []
    for command in commands:
        if isinstance(command, Addition):
            if command.number is None:
                command = command.model_copy(update={"number": last_number + 1})
            last_number = max(last_number, command.number or 0)
        result.append(command)
    return result


def standing(commands: Iterable[Action]) -> list[Addition]:
    """The additions among a journal's commands that have not been taken back, in order."""
    additions: dict[int | None, Addition] = {}
    for command in numbered(commands):
        if isinstance(command, Addition):
            additions[command.number] = command
        elif isinstance(command, Undo | Remove):
            additions.pop(command.number or latest_removable(additions.values()), None)
    return list(additions.values())


def latest_removable(additions: Iterable[Addition]) -> int | None:
    """The number of the addition that `undo` takes back. An observation is data, and stays."""
    return max((addition.number or 0 for addition in additions if not isinstance(addition, Observe)), default=None)
