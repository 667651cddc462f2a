"""When to give up on a port that is open and sends nothing. A peer that loses power closes no connection."""

import math

LEAST_SILENCE_S = 5.0
MOST_SILENCE_S = 15.0
_INTERVALS = 1.5  # of the sensor's own, that a silence must last
_REMEMBERED_S = 60.0  # how long a long interval counts as the sensor's own


class ConnectionSilence:
    """Gives a connection `LEAST_SILENCE_S`, and up to `MOST_SILENCE_S` if its sensor is slow or has yet to start."""

    def __init__(self) -> None:
        self.due_s = math.inf  # when to open it again
        self._limit_s = LEAST_SILENCE_S
        self._heard_s = -math.inf
        self._longest_interval_s = 0.0
        self._longest_at_s = -math.inf

    def note_opened(self, now_s: float) -> None:
        """Start to wait for bytes."""
        self.due_s = now_s + self._limit_s

    def note_bytes(self, now_s: float) -> None:
        """Start to wait again, for longer than the sensor has lately paused."""
        interval_s = now_s - self._heard_s
        self._heard_s = now_s
        is_forgotten = now_s - self._longest_at_s > _REMEMBERED_S
        if interval_s < MOST_SILENCE_S and (is_forgotten or interval_s > self._longest_interval_s):
            self._longest_interval_s = interval_s
            self._longest_at_s = now_s
        self._limit_s = min(max(_INTERVALS * self._longest_interval_s, LEAST_SILENCE_S), MOST_SILENCE_S)
        self.due_s = now_s + self._limit_s

    def note_given_up(self) -> None:
        """Give the next connection longer."""
        self._limit_s = min(2 * self._limit_s, MOST_SILENCE_S)


class DeviceSilence:
    """Has a serial device opened again once, after it falls silent, in case its USB adapter has stalled.

    Closing it drops DTR, which resets some instruments. So one that has sent nothing since it was opened is left open.
    """

    def __init__(self) -> None:
        self.due_s = math.inf

    def note_opened(self, now_s: float) -> None:
        """Wait for ever for the first bytes."""
        self.due_s = math.inf

    def note_bytes(self, now_s: float) -> None:
        """Start to wait again."""
        self.due_s = now_s + MOST_SILENCE_S

    def note_given_up(self) -> None:
        """Nothing follows from that."""
