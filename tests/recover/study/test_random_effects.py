"""Groups' means and comparisons, against the textbook's tests where those apply."""

import numpy as np
import pytest
from scipy import stats

from cavityscope import Estimate
from cavityscope.recover.study.random_effects import combine
from cavityscope.recover.study.records import SpecimenSummary

VALUES = {"a": [2.06, 1.98, 1.7], "b": [2.96, 3.14, 3.8, 2.5], "c": [4.36, 4.21, 4.15]}


def study(values, error=1e-6):
    specimens = [
        SpecimenSummary(
            name=f"{group}{n}",
            group=group,
            status="quoted",
            gamma=Estimate(v, v * error, v / np.exp(1.96 * error), v * np.exp(1.96 * error)),
        )
        for group, each in values.items()
        for n, v in enumerate(each)
    ]
    return combine("test", specimens)


def test_precise_specimens_give_students_interval_and_welchs_test_after_holm():
    found, logs = study(VALUES), {name: np.log(each) for name, each in VALUES.items()}
    for group in found.groups:
        true = np.exp(stats.ttest_1samp(logs[group.name], 0).confidence_interval())
        assert [group.gamma.low, group.gamma.high] == pytest.approx(true, rel=1e-5)
    tests = [
        stats.ttest_ind(*(logs[g] for g in c.groups[::-1]), equal_var=False)
        for c in found.comparisons
    ]
    for comparison, test in zip(found.comparisons, tests, strict=True):
        ends = [comparison.ratio.low, comparison.ratio.high]
        assert ends == pytest.approx(np.exp(test.confidence_interval()), rel=1e-5)
    holm = np.maximum.accumulate(np.sort([test.pvalue for test in tests]) * [3, 2, 1])
    assert sorted(each.p_value for each in found.comparisons) == pytest.approx(holm, rel=1e-3)


def test_specimens_that_agree_by_chance_keep_their_own_errors():
    (group,) = study({"a": [3, 3.0001, 3]}, error=0.03).groups
    assert group.gamma.stderr == pytest.approx(3 * 0.03 / np.sqrt(3), rel=1e-3)
    assert group.scatter == {"gamma": 0}


def test_one_specimen_is_not_compared():
    found = study({"a": [2], "b": VALUES["b"]}, error=0.01)
    assert found.groups[0].gamma == found.specimens[0].gamma and not found.groups[0].scatter
    assert found.comparisons[0].p_value is None and "no error between" in found.warnings[0]


@pytest.mark.parametrize("between", [0, 0.03, 0.2])
def test_intervals_cover_and_equal_groups_seldom_differ(between):
    rng = np.random.default_rng(0)
    draws = 3 * np.exp(rng.normal(0, np.hypot(between, 0.02), (300, 3, 3)))
    studies = [study(dict(zip("abc", each, strict=True)), 0.02) for each in draws]
    assert np.mean([g.gamma.low < 3 < g.gamma.high for s in studies for g in s.groups]) > 0.93
    assert np.mean([any(c.p_value < s.level for c in s.comparisons) for s in studies]) <= 0.05


def test_groups_that_differ_only_in_letter_case_are_pointed_out():
    (warning,) = study({"control": [2, 2.1], "Control": [2.2, 1.9], "cured": [4, 4.1]}).warnings
    assert "'control' and 'Control'" in warning
