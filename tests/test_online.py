"""Quantile tracking and the drift alarm, on plain arrays."""

from dataclasses import replace

import numpy as np
import pytest
from series_checks import false_alarms, waits

from superlevel.calibration.online import DriftAlarm, QuantileTracker, p_values_as_issued
from superlevel.calibration.scores import Calibration, Query


def tracked(calibration_scores, scores, delay=1, tau=0.9):
    """The calibration, and each row's threshold and offset."""
    calibration = Calibration(np.sort(calibration_scores), None)
    return calibration, *QuantileTracker.start(calibration, delay).after(calibration, scores, None, tau)[1:]


def with_a_tie(n, rng, blur=0.0):
    """45% of the scores lie below 0, 46% at it, and 9% above."""
    part = rng.random(n)
    return np.select([part < 0.45, part < 0.91], [-rng.exponential(size=n), blur * rng.random(n)], rng.random(n))


@pytest.mark.parametrize("delay", [1, 20])
def test_the_tracker_covers_whatever_the_scores_do(delay):
    rng = np.random.default_rng(0)
    known, scores = rng.normal(size=500), np.repeat(rng.uniform(-2, 8, 40), 500) + rng.normal(size=20_000)
    assert np.mean(scores <= tracked(known, scores, delay)[1]) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("blur", [0, 0.003], ids=["equal", "nearly equal"])
def test_no_level_is_moved_under_a_tie(blur):
    rng = np.random.default_rng(0)
    calibration, thresholds, _ = tracked(with_a_tie(2000, rng, blur), with_a_tie(3000, rng, blur))
    new = with_a_tie(20_000, rng, blur)
    assert np.mean(new <= thresholds.min()) > 0.88
    lowered = replace(calibration, offsets=dict.fromkeys(calibration.strata, -0.1))
    for tau in (0.6, 0.8):
        inside = new <= lowered.thresholds(Query(tau, len(new)))
        assert inside.mean() > tau - 0.02
        assert np.array_equal(inside, lowered.p_values(new, Query(tau, len(new))) > 1 - tau)


def test_without_ties_the_threshold_falls_in_a_calm_period():
    rng = np.random.default_rng(0)
    known, scores = rng.normal(size=150), rng.normal(-2, 1, 3000)
    assert np.mean((scores <= tracked(known, scores)[1])[1000:]) == pytest.approx(0.9, abs=0.01)


def mostly_at_the_centre(n, share, rng):
    """As an intermittent series' scores are: a tie, a wide gap, and the others close together."""
    return np.where(rng.random(n) < share, -50, 3 + 0.1 * rng.exponential(size=n))


def test_a_threshold_crosses_the_gap_above_a_tie_within_a_few_misses_but_seldom_by_chance():
    rng = np.random.default_rng(0)
    known, calm, woken = (mostly_at_the_centre(1000, share, rng) for share in (0.95, 0.95, 0.5))
    assert np.mean(woken <= tracked(known, woken)[1]) > 0.88
    assert np.mean(tracked(known, calm)[1] > 0) < 0.02


def test_a_threshold_rises_from_calibration_scores_that_all_tie():
    scores = np.random.default_rng(0).normal(-0.5, 0.3, 500)
    assert np.mean(scores <= tracked(np.full(50, -50.0), scores)[1]) > 0.88


@pytest.mark.parametrize("batch", [1, 3, 200])
def test_groups_follow_the_textbook_recursion_in_batches_of_any_size(batch):
    rng, delay, known = np.random.default_rng(0), 5, np.linspace(-2, 2, 99)
    calibration = Calibration(known, {"a": known, "b": known - 1})
    scores, groups = rng.normal(1, 1, 200), rng.choice(np.array(["a", "b", "new"], dtype=object), 200)
    scores[::7] = np.nan
    tracker, found = QuantileTracker.start(calibration, delay), []
    for start in range(0, 200, batch):
        tracker, thresholds, _ = tracker.after(calibration, scores[start:][:batch], groups[start:][:batch], 0.9)
        found += list(thresholds)
    history = [{"a": known[89], "b": known[89] - 1, "new": np.inf}] * delay
    for row, (score, group) in enumerate(zip(scores, groups, strict=True)):
        move = 0 if np.isnan(score) else tracker.step * ((score > history[row][group]) - 0.1)
        history.append(history[-1] | {group: history[-1][group] + move})
    np.testing.assert_allclose(found, [history[row][group] for row, group in enumerate(groups)])


def test_a_rows_threshold_and_p_value_are_those_of_its_offset():
    rng = np.random.default_rng(1)
    scores = with_a_tie(400, rng) + np.repeat([0, 0.5, -0.5, -0.5], 100)
    calibration, thresholds, offsets = tracked(with_a_tie(500, rng), scores, delay=3, tau=0.95)
    assert offsets.min() < 0 < offsets.max()
    p_values = p_values_as_issued(calibration, scores, None, offsets)
    for score, threshold, offset, p_value in zip(scores, thresholds, offsets, p_values, strict=True):
        then, query = replace(calibration, offsets=dict.fromkeys(calibration.strata, offset)), Query(0.95, 1)
        assert (then.thresholds(query)[0], then.p_values(np.array([score]), query)[0]) == (threshold, p_value)


def test_a_level_with_too_few_rows_does_not_drag_the_others_down():
    assert not tracked(np.arange(5.0), np.zeros(200))[2].any()


@pytest.mark.parametrize(("n_calibration", "delay"), [(150, 1), (150, 24), (500, 168)])
def test_false_alarms_are_rarer_than_stated_and_jumps_still_ring(n_calibration, delay):
    assert false_alarms("overlapping", n_calibration, delay, n_series=250).mean() < 1
    assert waits("overlapping", n_calibration, delay, "level").max() <= 5
    assert np.median(waits("overlapping", n_calibration, delay, "scale")) <= 10


def test_a_reference_that_was_calm_by_chance_stops_ringing():
    distances = np.abs(np.random.default_rng(0).normal(size=2500))
    rang = DriftAlarm.start(0.2 * distances[:100], 24).after(distances[100:])[1]
    assert rang[: 20 * 24].any() and not rang[25 * 24 :].any()


def test_the_alarm_is_the_same_row_by_row_and_rows_without_a_distance_never_ring_it():
    distances = np.abs(np.random.default_rng(0).normal(size=400)) * np.repeat([1, 1, 1, 9], 100)
    first = alarm = DriftAlarm.start(distances[:20], 3)
    rang = []
    for distance in distances[20:]:
        alarm, now = alarm.after(np.array([distance]))
        rang += list(now)
    assert any(rang) and rang == list(first.after(distances[20:])[1])
    assert not first.after(np.full(20_000, np.nan))[1].any()
