"""Any ordinary request is answered, or refused with a cause. None raises.

`Desk` checks each answer. To try other surveys, set ANY_REQUEST_SEEDS to the first seed and one past the last, such as
"100 200".
"""

import os
from collections import Counter

import pytest

from guidance.config.schemes import PATH_SCHEMES, POINT_SCHEMES
from tests.support.requests import Desk

SEEDS = range(*map(int, os.environ.get("ANY_REQUEST_SEEDS", "0 12").split()))
COMMANDS = "init check plan score spacing compare condition map fit export report replay transect"


def in_turn(names, seed, count):
    """So many of the names, beginning where those of the seed before ended."""
    return [names[(count * seed + index) % len(names)] for index in range(count)]


def work_through(desk):
    """Run the commands in the order of a survey. The slow ones are run for only some seeds."""
    seed = desk.seed
    desk.init()
    desk.check()
    desk.plan()
    for scheme in in_turn(PATH_SCHEMES, seed, 3) + in_turn(POINT_SCHEMES, seed, 2):
        desk.design(scheme)
    desk.score()
    desk.compare()
    desk.spacing()
    if desk.kind == "risk":
        desk.design("max-risk")
        desk.design("max-risk-variance")
    if seed % 8 == 2:
        desk.rehearse()
    else:
        desk.condition()
    desk.map()
    desk.fit()
    desk.export()
    desk.replay()
    for command in in_turn([desk.report, desk.plan, desk.transect, desk.plan_for_two], seed, 1):
        command()


@pytest.mark.long
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_request_is_answered_or_refused_and_most_are_answered(tmp_path):
    answers = []
    for seed in SEEDS:
        (folder := tmp_path / str(seed)).mkdir()
        desk = Desk(folder, seed)
        work_through(desk)
        answers += desk.answers
    answered = Counter(answer.name for answer in answers if not answer.status)
    assert {*COMMANDS.split(), *PATH_SCHEMES, *POINT_SCHEMES} <= set(answered)
    assert answered.total() > 0.6 * len(answers)
    paths = [answer for answer in answers if answer.name in PATH_SCHEMES]
    assert sum(not answer.status for answer in paths) > 0.6 * len(paths)
