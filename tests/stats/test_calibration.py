"""A small run of the calibration study. Its margins are 3.3 standard deviations of a count of this size."""

import math

import pytest

from benchmarks.awkward_experiments import AWKWARD
from benchmarks.calibration import repeat
from benchmarks.experiments import HEALTHY

COUNT = 200


@pytest.mark.parametrize("title", HEALTHY)
@pytest.mark.slow
def test_limits_hold_the_truth_as_often_as_they_say(title):
    tally = repeat(title, COUNT)
    for found in tally.coverage.values():
        for share, level in zip(found, (68.27, 95.45), strict=True):
            assert share == pytest.approx(level, abs=3.3 * math.sqrt(level * (100 - level) / COUNT))
    assert tally.flagged < 6


@pytest.mark.parametrize("title", AWKWARD)
def test_awkward_data_gets_the_right_error_or_a_diagnostic(title):
    """A silent miss by three errors has a chance of 0.3% if they are right, and of 45% if four times too small."""
    assert repeat(title, 15).silent < 10
