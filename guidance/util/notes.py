"""What the operator is told, with a code for programs to decide by. The text is only ever shown."""

from typing import NamedTuple


class Note(NamedTuple):
    """Something worth knowing that does not stop the work."""

    code: str  # a member of the NoteCode enum of the package that raises it
    text: str
    size: float = 0.0  # how bad it is, where that varies: a note is published again when this has doubled


class Fault(NamedTuple):
    """Something that is wrong now, and that may come right again. Where all is well there is None, not a Fault."""

    source: str  # what is at fault, as the `status` message names it: "gps", "journal" and so on
    text: str


class Failure(NamedTuple):
    """Why a piece of work has no result."""

    note: Note
