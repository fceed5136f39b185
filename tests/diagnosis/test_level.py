"""The trend of a daily level, on series whose truth is plain."""

import random

import pytest

from pvedge.diagnosis.trends.level import Behaviour, DayLevel, LevelTrend

# As for two roofs that face different ways, whose usual level may move quickly.
BEHAVIOUR = Behaviour((0.02, 0.007), 0.006, 0.002, 0.0, gain_days=60)


def trend_after(levels):
    trend, noise = LevelTrend(), random.Random(1)
    for day, level in enumerate(levels):
        trend.add(DayLevel(noise.gauss(level, 0.005), 0.002, 1.0), BEHAVIOUR, 86_400.0 * day, 0.0)
    return trend


def test_a_step_stands_for_years_at_its_size():
    trend = trend_after([0.0] * 400 + [-0.1] * 800)
    assert [step.size for step in trend.steps] == [pytest.approx(-0.1, abs=0.015)]


def test_a_step_that_fades_slowly_ends_and_does_not_lift_the_usual_level():
    trend = trend_after([0.0] * 400 + [-0.1 + day / 1500 for day in range(150)] + [0.0] * 30)
    assert not trend.steps
    assert trend.usual == pytest.approx(0, abs=0.01)
