"""Give targets numbers that stay the same as the survey goes on. They come from the picks', which never change."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from guidance.sensing.picks import Pick
from guidance.targets.target import LEAST_FIT, NEXT_OBJECT, Target, points_of
from guidance.util.arrays import norms


def numbered(found: Sequence[tuple[Target, Pick]], picks: Sequence[Pick], known: Sequence[Target]) -> list[Target]:
    """Number targets, each of which comes with the pick that it was found at.

    A pick belongs to the target that is felt most there, which may be one of the `known`. A target takes the lowest
    number of its picks. One that has none takes the number of the pick that it was found at, plus NEXT_OBJECT for each
    target that has done so.
    """
    if not found:
        return []
    targets = [*(target for target, _ in found), *known]
    points = points_of(targets)
    below_m = np.array([target.below_sensor_m for target in targets])
    moments_am2 = np.array([target.moment_am2 * (target.fit >= LEAST_FIT) for target in targets])
    owners = {pick.number: index for index, (target, pick) in enumerate(found) if target.fit < LEAST_FIT}
    numbers: dict[int, int] = {}
    for pick in sorted(picks, key=lambda pick: pick.number):
        felt = moments_am2 / np.hypot(norms(points - pick[:2]), below_m) ** 3
        numbers.setdefault(owners.get(pick.number, int(felt.argmax())), pick.number)
    further: Counter[int] = Counter()
    for index, (_, pick) in enumerate(found):
        if index in numbers:
            continue
        further[pick.number] += 1
        numbers[index] = pick.number + NEXT_OBJECT * further[pick.number]
    return [target._replace(number=numbers[index]) for index, (target, _) in enumerate(found)]
