"""The default fit's intervals and false alarms, over many draws of the noise."""

import numpy as np
import pytest
from scipy import stats
from support import gels
from support.specimens import covers

from cavityscope import recover_gradient

pytestmark = pytest.mark.slow
#: Each test would fail by chance for one set of seeds in a hundred.
BY_CHANCE = 0.01


def test_the_intervals_cover_and_sound_data_raise_no_alarm():
    """The gels come from an independent solver. The fit is not told their material."""
    covered, alarms, trials = [], 0, 24
    for seed in range(trials):
        name = ("gent", "fung", "mooney-rivlin", "tension")[seed % 4]
        table = gels.exact(name).query("cavity in ('c2', 'c3', 'c5', 'c6') and frame < 6")
        table = table if seed // 4 % 2 else table.drop(columns="pressure_kpa")
        result = recover_gradient(gels.noisy(table, seed), workers=1)
        covered.append([covers(getattr(result.joint, k), true) for k, true in gels.TRUTH.items()])
        alarms += bool(result.findings) or result.quote is None
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(BY_CHANCE / 3, trials, 0.95)
    assert alarms <= stats.binom.isf(BY_CHANCE, trials, 0.02)


def test_a_uniform_gel_is_called_graded_no_more_often_than_the_tests_level():
    table = gels.exact("ideal").query("cavity in ('c2', 'c4', 'c6') and frame < 6")
    still = table.assign(z_um=table.groupby("cavity").z_um.transform("first"), a2_rel=0, a3_rel=0)
    still = still.drop(columns="pressure_kpa")
    tests = [recover_gradient(gels.noisy(still, seed), workers=1).detection for seed in range(80)]
    p_values = np.array([test.p_value for test in tests])
    for level in (tests[0].level, 0.1):
        assert np.sum(p_values < level) <= stats.binom.isf(BY_CHANCE / 2, len(tests), level)
    assert np.median(p_values) < 0.8  # a test that could never reject would pass the others
