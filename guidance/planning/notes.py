"""What the planner can say about a route, and why it may have none."""

from enum import StrEnum

from guidance.util.errors import InputError
from guidance.util.notes import Note


class PlanNote(StrEnum):
    """The code of each of the planner's notes and refusals. The journal keeps these values."""

    SITE_PARTLY_UNREACHABLE = "site-partly-unreachable"
    OUTSIDE_SITE = "outside-site"
    NOTHING_TO_DRIVE = "nothing-to-drive"
    TARGET_MISSED = "target-missed"
    LAWNMOWER_BETTER = "lawnmower-better"
    SPARE_BUDGET = "spare-budget"
    DESIGN_CUT_SHORT = "design-cut-short"
    DESIGN_OFF_SITE = "design-off-site"
    NO_ROOM_FOR_DRIFT = "no-room-for-drift"
    BUDGET_TOO_SHORT = "budget-too-short"
    BUDGET_TOO_LONG = "budget-too-long"
    SITE_TOO_NARROW = "site-too-narrow"
    IN_KEEP_OUT = "in-keep-out"
    TOO_FAR = "too-far"
    HEMMED_IN = "hemmed-in"
    END_UNREACHABLE = "end-unreachable"
    TARGET_UNREACHABLE = "target-unreachable"
    DESIGN_IMPOSSIBLE = "design-impossible"
    NO_ROUTE = "no-route"


class ImpossibleRequest(InputError):
    """No legal route exists. The text says why, and what could be changed."""

    def __init__(self, text: str, code: PlanNote = PlanNote.NO_ROUTE, size: float = 0.0) -> None:
        super().__init__(text)
        self.note = Note(code, text, size)
