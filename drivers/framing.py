"""Cut a byte stream into lines, whatever the reads' sizes and whatever else is in the stream."""

import re

MAX_LINE_BYTES = 1024

_LINE_END = re.compile(rb"[\r\n]+")


class LineFramer:
    """Splits on CR, LF or both, and holds at most `MAX_LINE_BYTES` between calls.

    An overlong line keeps its tail, because that is where a sentence sits after a run of binary traffic.
    """

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The lines that `data` completes, without their endings."""
        *lines, pending = _LINE_END.split(self._pending + data)
        self._pending = pending[-MAX_LINE_BYTES:]
        return [line[-MAX_LINE_BYTES:] for line in lines if line]
