"""What the display's server holds of the targets and of the smallest object, and what it sends to a page."""

import json
import math
import struct

import numpy as np
import pytest
import shapely

from guidance.loader.setup import SurveySetup
from guidance.operator.display.smallest import MAX_PATCHES, SmallestMap
from guidance.operator.display.state import DisplayState, PageCursor
from guidance.operator.display.targets import MAX_TARGETS, TargetList
from guidance.protocol.message import Message
from sim.closed_loop import ClosedLoop
from tests.support.loops import command, quick
from tests.support.surveys import write_survey

FIGURES = {"position_error_m": 0.1, "below_sensor_m": 1.0, "depth_m": None, "moment_am2": 2.0, "fit": 0.9}


def entry(number, **changes):
    return {"target": number, "pick": number, "lon": 10.0, "lat": 50.0, "status": "fixed"} | FIGURES | changes


def update(entries, total, withdrawn=()):
    return {"targets": entries, "withdrawn": list(withdrawn), "total": total, "swath_m": None}


def patch(moments_am2, **changes):
    keys = {"column": 0, "row": 0, "size": 2, "cell_m": 1.0, "corners": [], "depth_m": 0.5, "wanted_am2": None}
    return keys | {"smallest_am2": np.array(moments_am2, "<f4").tobytes()} | changes


def unpacked(data):
    (length,) = struct.unpack_from("<I", data)
    return json.loads(data[4 : 4 + length]), list(data[4 + length :])


def test_the_display_holds_the_targets_of_a_real_survey_from_its_messages_or_its_snapshot(tmp_path):
    survey = write_survey(
        tmp_path,
        area=shapely.box(0, 0, 40, 30),
        start=(8, 8),
        model={"range_m": 20},
        vehicle={"speed_mps": 1.4, "turn_radius_m": 2},
        plan={"budget_m": 200},
        targets={"smallest": "155mm", "depth_m": 0.6, "height_m": 0.4},
        sim={"truth": "dipoles", "dipoles": 15, "geology_nt": 1.0},
    )
    loop = ClosedLoop(SurveySetup.load(survey), quick)
    listening, late = DisplayState(), DisplayState()
    while loop.rig.time_s < 50:
        for message in loop.step(loop.steer.heading_deg):
            listening.add(Message(*message), loop.rig.time_s)
    late.add_targets(command(loop, "snapshot")["targets"])

    for state in (listening, late):
        held = state.changes(PageCursor(), 50.0)["targets"]["changed"]
        assert held
        assert {target["target"] for target in held} == set(loop.survey.mission.board.targets)
    header, levels = unpacked(listening.smallest.packed(0, None))
    assert header["scale"]["wanted_am2"] > 0
    assert set(np.digitize(levels, [1, 129])) == {0, 1, 2}  # not approached, seen and missed


def test_a_page_gets_only_changes_and_a_missed_withdrawal_is_made_good():
    targets = TargetList()
    targets.update(update([entry(1), entry(2), entry(3)], 3), 1)
    targets.update(update([entry(1), entry(2, fit=0.95)], 3), 2)
    assert (targets.changes(1)["changed"], targets.changes(1)["standing"]) == ([entry(2, fit=0.95)], None)
    targets.update(update([], 2, withdrawn=[2, 77]), 3)
    assert sorted(targets.changes(2)["standing"]) == [1, 3]

    for version in (4, 5):  # the withdrawal of 1 was not heard, and the first guess is wrong
        targets.update(update([entry(3)] if version == 5 else [], 1), version)
    assert targets.changes(3)["standing"] == [3]


def test_figures_that_mean_nothing_are_not_sent():
    targets = TargetList()
    targets.add([entry(1, position_error_m=math.inf), entry(2, fit=0.3)], 1)
    unbounded, unfitted = json.loads(json.dumps(targets.changes(0), allow_nan=False))["changed"]
    assert (unbounded["position_error_m"], unbounded["moment_am2"]) == (None, 2.0)
    assert (unfitted["below_sensor_m"], unfitted["moment_am2"], unfitted["fit"]) == (None, None, 0.3)


def test_targets_and_patches_are_bounded():
    targets, smallest = TargetList(), SmallestMap()
    targets.update(update([entry(number) for number in range(MAX_TARGETS + 5)], 10**6), 1)
    for column in range(MAX_PATCHES + 5):
        smallest.add(patch([1] * 4, column=2 * column))
    assert (len(targets.changes(0)["changed"]), len(smallest)) == (MAX_TARGETS, MAX_PATCHES)


def test_ground_is_missed_as_soon_as_its_smallest_moment_passes_the_wanted_one():
    smallest = SmallestMap()
    smallest.add(patch([0.0, 0.5, 0.5001, np.nan], wanted_am2=0.5))
    header, levels = unpacked(smallest.packed(0, None))
    assert levels == [1, 128, 129, 0]
    assert unpacked(smallest.packed(header["version"], header["scale"]["name"]))[1] == []

    smallest.add(patch([0.02, 0.1, 1e6, np.nan], column=2))  # no object is wanted now, so the map begins again
    header, levels = unpacked(smallest.packed(header["version"], header["scale"]["name"]))
    assert (header["scale"]["low"], header["scale"]["high"]) == pytest.approx((0.01, 10))
    assert levels == [26, 86, 255, 0]


@pytest.mark.parametrize(("seq", "after_s", "is_kept"), [(51, 5.0, True), (3, 5.0, False), (900, 60.0, False)])
def test_what_an_earlier_run_may_have_said_is_dropped(seq, after_s, is_kept):
    state = DisplayState()
    state.add(Message("steer", {"seq": 50, "lat": None}), 0.0)
    state.add(Message("targets", update([entry(1)], 1)), 0.0)
    state.add(Message("smallest", patch([1] * 4)), 0.0)
    state.add(Message("steer", {"seq": seq, "lat": None}), after_s)
    changes = state.changes(PageCursor(), after_s)
    assert (bool(changes["targets"]["changed"]), changes["has_smallest"]) == (is_kept, is_kept)
