"""What the operator is told, with a code for programs to decide by. The text is only ever shown."""

from typing import NamedTuple


class Note(NamedTuple):
    """Something worth knowing that does not stop the work."""

    code: str  # a member of the NoteCode enum of the package that raises it
    text: str
    size: float = 0.0  # how bad it is, where that varies: a note is published again when this has doubled
