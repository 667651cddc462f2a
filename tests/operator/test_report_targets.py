"""How the report draws targets and their fits, and what it says of objects."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import shapely

from guidance.mapping.objects_left import ObjectsLeft
from guidance.operator.report.contents import ObjectSearch
from guidance.operator.report.dig_maps import dig_maps
from guidance.operator.report.fit_gallery import nearest_passes
from guidance.operator.report.labels import half_size_pt, place_labels
from guidance.operator.report.objects import percent_at_least
from guidance.operator.report.page import report_html
from guidance.operator.report.smallest import SmallestMap
from guidance.sensing.picks import Pick
from guidance.sensing.profile.rows import no_profile
from guidance.site.grid import Grid
from guidance.targets.appraisal import unfitted
from guidance.targets.findings import Findings
from guidance.targets.search import find_targets
from guidance.targets.sightings import sightings_of
from guidance.targets.window import ProfileIndex
from tests.support import buried

CONDITIONS = buried.conditions_of(65)


def search_of(points):
    pick = Pick._make([1] * len(Pick._fields))
    targets = [unfitted(pick)._replace(number=number, x_m=x, y_m=y) for number, (x, y) in enumerate(points, 1)]
    sightings = sightings_of(CONDITIONS, no_profile())
    return ObjectSearch(Findings(CONDITIONS, targets, sightings), no_profile(), [])


def test_no_number_covers_another_or_a_point():
    places_pt = np.random.default_rng(0).uniform(0, 200, (80, 2))
    texts = [str(10**index) for index in np.arange(80) % 6]
    placed = place_labels(places_pt, texts, np.array([(0, 0), (200, 200)]), has_lines=True)
    labels = zip(places_pt, texts, placed, strict=True)
    boxes = [(place + one[0], half_size_pt(text)) for place, text, one in labels if one]
    assert len(boxes) > 40
    assert all((abs(a - b) >= half_a + half_b).any() for (a, half_a), (b, half_b) in combinations(boxes, 2))
    assert all((abs(places_pt - centre) > half).any(axis=1).all() for centre, half in boxes)


def test_targets_that_crowd_are_all_numbered_at_their_own_places(contents):
    points = np.vstack([np.random.default_rng(0).normal((-100, 50), 3, (40, 2)), [(120, -80)]])
    maps = dig_maps(contents, search_of(points))
    figures = [maps.overview, *(view.figure for view in maps.views)]
    texts = [text for figure in figures for text in figure.axes[0].texts if text.get_text().isdigit()]
    assert {int(text.get_text()) for text in texts} == set(range(1, 42))
    assert all(tuple(points[int(text.get_text()) - 1]) == text.xy for text in texts)
    assert maps.unnumbered == 0
    assert not any(41 in view.numbers for view in maps.views)


def test_the_gallery_takes_out_the_background_and_a_neighbour():
    main = buried.direction(65)
    objects = buried.Objects(np.array([(15, 4.3, -1.0), (18.5, 5.2, -1.0)]), np.outer([2.0, 1.0], main))
    points, lines = buried.lines(36, range(10))
    values = buried.total_nt(points, objects, main) + 0.3 * points[:, 0]
    profile, picks = buried.profile_and_picks(points, values, lines)
    findings = Findings(CONDITIONS, find_targets(CONDITIONS, profile, picks), sightings_of(CONDITIONS, profile))
    target = min(findings.targets, key=lambda target: target.x_m)
    passes = nearest_passes(findings, ProfileIndex(profile, CONDITIONS), target)
    assert [one.away_m for one in passes] == pytest.approx([0.3, 0.7, 1.3], abs=0.06)
    assert passes[0].modelled_nt.max() > 100
    assert max(abs(one.measured_nt - one.modelled_nt).max() for one in passes) < 10


def test_the_gallery_draws_a_misplaced_pass_where_the_fit_has_put_it():
    main = buried.direction(65)
    objects = buried.Objects(np.array([(15, 4.3, -1.0)]), np.outer([2.0], main))
    points, lines = buried.lines(30, range(10))
    values = buried.total_nt(points, objects, main)
    points[lines == 4, 0] += 0.3
    profile, picks = buried.profile_and_picks(points, values, lines)
    conditions = replace(CONDITIONS, position_error_m=0.25)
    (target,) = find_targets(conditions, profile, picks)
    findings = Findings(conditions, [target], sightings_of(conditions, profile))
    passes = nearest_passes(findings, ProfileIndex(profile, conditions), target)
    assert [one.shift_m for one in passes] == pytest.approx([0.3, 0, 0], abs=0.1)
    assert passes[0].modelled_nt.max() > 100
    assert max(abs(one.measured_nt - one.modelled_nt).max() for one in passes) < 5


def test_a_share_of_some_ground_counts_that_ground_alone():
    area = shapely.box(10, 0, 30, 20)
    points, lines = buried.lines(40, np.arange(0, 10.1, 0.5))
    profile, _ = buried.profile_and_picks(points, np.zeros(len(points)), lines)
    smallest = SmallestMap(Findings(CONDITIONS, [], sightings_of(CONDITIONS, profile)), Grid.over(area, 0.3))
    coarse = Grid.over(area, 2.0, is_exact=True)
    _, y_m = coarse.points.T
    assert 0.5 < smallest.seen_share(1.0) < 0.6
    assert smallest.seen_share_within(1.0, coarse, y_m < 10) == 1
    assert smallest.seen_share_within(1.0, coarse, y_m > 14) == 0
    assert smallest.seen_share_within(1.0, coarse, y_m > 20) is None


def test_a_share_short_of_all_is_never_given_as_all():
    assert [percent_at_least(share) for share in (0.99999, 1.0, 0.29)] == ["99.9", "100", "29"]


def test_a_report_with_no_targets_and_no_sightings_says_so_and_gives_the_objects_left(contents):
    contents = replace(contents, search=search_of([]))
    vars(contents)["flags"] = replace(contents, search=None).flags._replace(objects_left=ObjectsLeft(0.04, 0.8765))
    page = report_html(contents)
    assert "there are no targets" in page
    assert "none is sure to be" in page
    assert "would leave about 4.0%, and would reach at least 87.6% with 90% confidence" in page
