"""Means of groups by a random-effects model, and Welch's tests between them, in logarithms.

Each specimen's estimate scatters about its group's mean by its own error, and by the differences
between specimens. The variance of those is Paule and Mandel's estimate. The mean's interval is
Knapp and Hartung's, which uses Student's t and is never narrower than the specimens' errors allow.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from cavityscope._listing import first_few
from cavityscope.recover.result import Estimate, coverage_factor
from cavityscope.recover.study.records import (
    QUANTITIES,
    Comparison,
    Group,
    SpecimenSummary,
    Study,
    is_closed,
)

_SAME_TIME = 1.25  # the ratio within which two times count as one


class Mean(NamedTuple):
    """A mean of logarithms with its variance, and the variance between specimens."""

    value: float
    variance: float
    between: float
    dof: int


def pooled_mean(estimates: Sequence[Estimate]) -> Mean:
    """Return the random-effects mean of the logarithms of estimates that have closed intervals."""
    values, low, high = np.log(
        [(each.value, each.low or 0, each.high or 0) for each in estimates]
    ).T
    within, dof = ((high - low) / (2 * coverage_factor(np.inf))) ** 2, len(values) - 1

    def excess(between: float) -> float:
        weights = 1 / (within + between)
        return float(weights @ (values - np.average(values, weights=weights)) ** 2) - dof

    between = optimize.brentq(excess, 0, 2 * np.ptp(values) ** 2) if dof and excess(0) > 0 else 0.0
    weights = 1 / (within + between)
    return Mean(float(np.average(values, weights=weights)), float(1 / weights.sum()), between, dof)


def _exponential(value: float, variance: float, dof: float) -> Estimate:
    """Return a positive quantity's estimate from the mean and the variance of its logarithm."""
    middle, reach = float(np.exp(value)), float(np.exp(coverage_factor(dof) * np.sqrt(variance)))
    return Estimate(middle, middle * float(np.sqrt(variance)), middle / reach, middle * reach)


def _compare(names: list[str], quantity: str, first: Mean, second: Mean) -> Comparison:
    """Return the ratio of the second group's mean to the first's, with Welch's unadjusted test."""
    change, variance = second.value - first.value, first.variance + second.variance
    if not (first.dof and second.dof):
        ratio = Estimate(float(np.exp(change)), None, None, None)
        return Comparison(groups=names, quantity=quantity, ratio=ratio, p_value=None)
    dof = variance**2 / (first.variance**2 / first.dof + second.variance**2 / second.dof)
    p_value = float(2 * stats.t.sf(abs(change) / np.sqrt(variance), dof))
    return Comparison(
        groups=names, quantity=quantity, ratio=_exponential(change, variance, dof), p_value=p_value
    )


def _holm(comparisons: list[Comparison]) -> list[Comparison]:
    """Return the comparisons with their p-values adjusted for their number, by Holm's method."""
    tested = sorted(
        (each.p_value, at) for at, each in enumerate(comparisons) if each.p_value is not None
    )
    adjusted, largest = list(comparisons), 0.0
    for rank, (p_value, at) in enumerate(tested):
        largest = min(max(largest, (len(tested) - rank) * p_value), 1.0)
        adjusted[at] = replace(comparisons[at], p_value=largest)
    return adjusted


def combine(name: str, specimens: list[SpecimenSummary]) -> Study:
    """Return the study of those specimens. Groups are in the order in which they first appear."""
    groups, means, warnings = [], dict[tuple[str, str], Mean](), _warnings(specimens)
    for label in dict.fromkeys(each.group for each in specimens):
        members = [each for each in specimens if each.group == label]
        quoted, found = [each for each in members if each.status == "quoted"], {}
        for key in QUANTITIES:
            if usable := [getattr(each, key) for each in quoted if is_closed(getattr(each, key))]:
                mean = means[label, key] = pooled_mean(usable)
                found[key] = _exponential(*mean[:2], mean.dof) if mean.dof else usable[0]
            if 0 < len(usable) < len(quoted):
                warnings.append(
                    f"In group '{label}', only {len(usable)} of {len(quoted)} quoted specimens "
                    f"give {QUANTITIES[key]} with a closed interval, so the group's mean of it "
                    "uses only those."
                )
        if len(quoted) == 1:
            warnings.append(
                f"Group '{label}' has one specimen to quote. The group's interval is that of this "
                "one fit, with no error between specimens, and the group is not tested against "
                "the others. Add specimens to compare it."
            )
        groups.append(
            Group(
                name=label,
                specimens=[each.name for each in quoted],
                left_out=[each.name for each in members if each.status != "quoted"],
                scatter={
                    key: means[label, key].between ** 0.5 for key in found if means[label, key].dof
                },
                **{key: found.get(key) for key in QUANTITIES},
            )
        )
    comparisons = [
        _compare([one.name, other.name], key, means[one.name, key], means[other.name, key])
        for key in QUANTITIES
        for one, other in combinations(groups, 2)
        if (one.name, key) in means and (other.name, key) in means
    ]
    return Study(
        name=name,
        groups=groups,
        comparisons=_holm(comparisons),
        specimens=specimens,
        warnings=warnings,
    )


def _warnings(specimens: list[SpecimenSummary]) -> list[str]:
    """Return the warnings on specimens that are left out, similar group names and unequal times."""
    warnings = [
        f"Specimen '{each.name}' is left out of the means. {each.reason}"
        for each in specimens
        if each.status != "quoted"
    ]
    for one, other in combinations(dict.fromkeys(each.group for each in specimens), 2):
        if one.casefold().split() == other.casefold().split():
            warnings.append(
                f"'{one}' and '{other}' are treated as two groups. If they are one, spell them "
                "alike."
            )
    times = [each.at_time_s for each in specimens if each.at_time_s and each.status == "quoted"]
    if times and max(times) > _SAME_TIME * min(times):
        warnings.append(
            f"The gels relax, and their numbers are for different times, from {min(times):g} to "
            f"{max(times):g} s. Give one at_time for all, so that they can be compared."
        )
    if warned := [
        f"'{each.name}'" for each in specimens if each.status == "quoted" and each.warnings
    ]:
        warnings.append(
            f"The fits of {first_few(warned, 6)} have warnings of their own. Read those specimens' "
            "reports before you quote the means."
        )
    return warnings
