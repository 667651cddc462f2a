"""The revisions of the rules by which a run turns its inputs into data and stages.

A journal names the revision that each run had. A replay goes by that one, and so arrives at the recorded states.
"""

from enum import IntEnum


class Revision(IntEnum):
    """Each has the changes of those before it."""

    FIRST = 1  # of every journal that names none
    WAITS_FOR_DIRECTION = 2  # a sensor on a long arm gives no readings while its place is not known
    VARYING_MODEL = 3  # data in hand needs no opening
    PROFILE = 4  # picks are found in a profile, and dipoles are fitted to them
    BY_HAND = 5  # steering allows for the reaction time of a person at the wheel
    FROZEN_AT_RESTART = 6  # a magnetometer that varied in an earlier run can be frozen from the start of this one


LATEST = max(Revision)
