"""One random input error in an otherwise clean experiment, and clean experiments for false alarms.

    python benchmarks/input_errors.py errors | clean [--seeds 0:110] [--workers 2]

The gels are the independent curves of datasets/gels, at the standard noise. An error counts as
named if the first finding has its kind, and its cavity if it befell only one. The exit status is
1 if a figure misses its target.
"""

import sys
import time

import numpy as np
from real_gels import gels, read_options, run_trials
from support.input_errors import ERRORS, experiment, make
from support.specimens import covers

from cavityscope import recover_gradient

CAUGHT, FALSE_ALARMS = 0.95, 0.02


def judged(table, gel):
    start = time.process_time()
    result = recover_gradient(table, workers=1, **gels.declared(gel))
    truth = [(getattr(result.joint, name), true) for name, true in gels.TRUTH.items()]
    truth += [(result.moduli.mean_kpa, 5)] if result.moduli else []
    return result, {
        "gel": gel,
        "columns": " ".join(table.columns[2:]),
        "graded": result.gradient_detected,
        "quoted": result.quote is not None,
        "covered": result.stiffer_toward == "+z" and all(e and covers(e, t) for e, t in truth),
        "findings": " ".join(f"{f.kind}:{f.cavity}" for f in result.findings),
        "seconds": round(time.process_time() - start, 1),
    }


def spoiled(seed):
    rng, (error, kind, may_be_common) = np.random.default_rng([6, seed]), ERRORS[seed % len(ERRORS)]
    table, gel = experiment(rng)
    cavity = None if may_be_common and rng.random() < 0.5 else rng.choice(table.cavity.unique())
    return make(error, table, cavity, rng), gel, error.__name__, kind, cavity


def errors(seed):
    table, gel, error, kind, cavity = spoiled(seed)
    result, row = judged(table, gel)
    named = any(
        f.kind == kind and (cavity in (None, f.cavity) or kind == "duplicate_name")
        for f in result.findings[:1]
    )
    return [row | {"error": error + " in all" * (cavity is None), "cavity": cavity, "named": named}]


def clean(seed):
    return [judged(*experiment(np.random.default_rng([7, seed])))[1]]


def report(table):
    if "error" not in table:
        alarms = table.findings != ""
        print(f"{alarms.sum()} of {len(table)} clean trials have a finding")
        print(f"All intervals hold the truth in {table.covered.sum()}")
        return alarms.mean() <= FALSE_ALARMS
    table["caught"] = table.named | table.covered
    table["silent"] = table.quoted & ~table.covered & (table.findings == "")
    table["no gradient"] = ~table.graded
    counts = table.assign(trials=1).groupby("error")[
        ["trials", "named", "covered", "caught", "silent", "no gradient"]
    ]
    print(counts.sum().T.assign(all=counts.sum().sum()).T.to_string())
    print(f"Median {table.seconds.median():.0f} s, longest {table.seconds.max():.0f} s")
    return table.caught.mean() >= CAUGHT and table.graded.all()


def main():
    options = read_options(__doc__, {"errors": "440:550", "clean": "1000:1120"})
    return int(not report(run_trials(errors if options.kind == "errors" else clean, options)))


if __name__ == "__main__":
    sys.exit(main())
