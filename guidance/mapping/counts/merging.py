"""Merge rows of counts into few enough for one dense solve."""

import heapq
from typing import NamedTuple

import numpy as np

from guidance.mapping.rows import COUNT, COUNT_AND_SIZE, SIZE
from guidance.util.arrays import Floats, Ints, group_sums

MAX_ROWS = 450


class _Group(NamedTuple):
    """Rows that are to become one. Groups sort in the order in which they are to be halved."""

    priority: float  # below zero if it can be halved
    first_member: int  # breaks ties
    members: Ints


def merge_rows(rows: Floats, terms: Floats, support_m: float) -> tuple[Floats, Floats]:
    """At most MAX_ROWS rows, and their trend terms. Counts and sizes are summed; the rest are averaged by size."""
    groups = _group_numbers(rows, support_m)
    sizes = rows[:, [SIZE]]
    group_sizes = group_sums(groups, sizes)
    places = group_sums(groups, rows[:, :2] * sizes) / group_sizes
    merged_terms = group_sums(groups, terms * sizes) / group_sizes
    return np.column_stack([places, group_sums(groups, rows[:, COUNT_AND_SIZE])]), merged_terms


def _group_numbers(rows: Floats, support_m: float) -> Ints:
    """Each row's group. Groups are halved, the widest and busiest first, so detail is kept where the events are."""
    if len(rows) <= MAX_ROWS:
        return np.arange(len(rows))

    def group_of(members: Ints) -> _Group:
        width_m = np.ptp(rows[members, :2], axis=0).max()
        can_be_halved = width_m > support_m / 2
        priority = -width_m * (1 + rows[members, COUNT].sum()) ** 0.25 if can_be_halved else 0.0
        return _Group(priority, int(members[0]), members)

    heap = [group_of(np.arange(len(rows)))]
    while len(heap) < MAX_ROWS and heap[0].priority < 0:
        members = heapq.heappop(heap).members
        widest_axis = np.argmax(np.ptp(rows[members, :2], axis=0))
        along_m = rows[members, widest_axis]
        is_low = along_m <= (along_m.min() + along_m.max()) / 2
        heapq.heappush(heap, group_of(members[is_low]))
        heapq.heappush(heap, group_of(members[~is_low]))
    numbers = np.empty(len(rows), np.int64)
    for number, group in enumerate(heap):
        numbers[group.members] = number
    return numbers
