"""Keep an ending with its `stop` event, so that a restart does not set a finished vehicle going again."""

from collections.abc import Iterable
from typing import Any

from guidance.mission.endings import EndCause, Ending
from guidance.mission.progress import KeptEnding
from guidance.planning.stopping import StopRule

_CAUSES: dict[str, StopRule | EndCause] = {cause.name: cause for causes in (StopRule, EndCause) for cause in causes}


def ending_keys(ending: Ending, commands: int, digest: str) -> dict[str, Any]:
    """An ending as plain data, with the number of commands before it and the digest of the settings."""
    return {"cause": ending.cause.name, "at_end_point": ending.is_at_end_point, "commands": commands, "digest": digest}


def kept_ending(logged: Iterable[Any], digest: str) -> KeptEnding | None:
    """The latest of the logged endings. None if it is damaged, or if the settings have changed since."""
    match [keys for keys in logged if keys is not None][-1:]:
        case [
            {"cause": str(cause), "at_end_point": bool(is_at_end), "commands": int(commands), "digest": str(made_by)}
        ]:
            if cause in _CAUSES and made_by == digest:
                return KeptEnding(Ending(_CAUSES[cause], is_at_end), commands)
    return None
