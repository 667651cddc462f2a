"""Put visits in a short order. A visit has two ends, 2i and 2i + 1, and may be driven either way."""

import numpy as np

from guidance.util.arrays import Floats, Ints
from guidance.util.jit import kernel


@kernel
def short_order(costs: Floats, from_start: Floats, to_finish: Floats, first: int) -> Ints:
    """The end by which each visit is entered, in driving order: nearest neighbour from `first`, then 2-opt.

    `costs` is symmetric between ends.
    """
    count = len(costs) // 2
    order, is_taken = np.empty(count, np.int64), np.zeros(count, np.bool_)
    order[0], is_taken[first // 2] = first, True
    for k in range(1, count):
        nearest, leave = -1, order[k - 1] ^ 1
        for end in range(2 * count):
            if not is_taken[end // 2] and (nearest < 0 or costs[leave, end] < costs[leave, nearest]):
                nearest = end
        order[k], is_taken[nearest // 2] = nearest, True

    for _ in range(50):
        has_improved = False
        for i in range(count):
            for j in range(i, count):
                into = costs[order[i - 1] ^ 1] if i else from_start
                onward = costs[order[j + 1]] if j + 1 < count else to_finish
                if into[order[j] ^ 1] + onward[order[i]] < into[order[i]] + onward[order[j] ^ 1] - 1e-6:
                    for k in range((j - i) // 2 + 1):
                        order[i + k], order[j - k] = order[j - k] ^ 1, order[i + k] ^ 1
                    has_improved = True
        if not has_improved:
            break
    return order
