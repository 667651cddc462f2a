"""Cut a byte stream into lines, whatever the reads' sizes and whatever else is in the stream."""

MAX_LINE_BYTES = 1024


class LineFramer:
    """Splits a stream on CR, LF or both, and holds at most `MAX_LINE_BYTES` between calls.

    An overlong line keeps its tail, because that is where a sentence sits after a run of binary traffic.
    """

    def __init__(self, pending: bytes = b"") -> None:
        self.pending = pending  # the start of a line whose end has not come

    def feed(self, data: bytes) -> list[bytes]:
        """Return the lines that `data` completes, without their endings. Empty lines are left out."""
        buffer = self.pending + data
        lines = buffer.splitlines()
        if lines and not buffer.endswith((b"\r", b"\n")):
            self.pending = lines.pop()[-MAX_LINE_BYTES:]
        else:
            self.pending = b""
        if len(buffer) > MAX_LINE_BYTES and max(map(len, lines), default=0) > MAX_LINE_BYTES:
            lines = [line[-MAX_LINE_BYTES:] for line in lines]
        return lines if all(lines) else list(filter(None, lines))
