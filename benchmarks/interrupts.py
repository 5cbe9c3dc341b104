"""Interrupt runs and kill their workers, and count how they end. For Linux.

    python benchmarks/interrupts.py [--trials 50]

Each trial measures a short film on two workers. Two in five of the signals are aimed at the start
of a worker or at the middle of a result that is being sent. The others come at a random time. The
exit status is 1 unless every run stops with status 130 or finishes, without a traceback.
"""

import argparse
import os
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.processes import AIMED, PATIENCE, alive, running, wait_for

import cavityscope as cs

PYTHON_STARTS = 0.15  # seconds in which none of the package's code can have run yet


def trial(stack, out, name, moment):
    """Return how the run ended, and how many seconds after the signal."""
    command = ["measure", stack, "--axis=up", "--workers=2", "--out", out]
    aimed, marker = isinstance(moment, str), Path(f"{out}.fired")
    start = ["-c", AIMED, moment, name, marker] if aimed else ["-m", "cavityscope"]
    with running(*start, *command) as process:
        if aimed:
            wait_for(marker.exists)
        elif name == "interrupt":
            time.sleep(PYTHON_STARTS + 2 * moment)
            os.killpg(process.pid, signal.SIGINT)
        else:
            wait_for(lambda: len(alive(process.pid)) > 1)
            time.sleep(0.3 * moment)
            with suppress(ProcessLookupError, ValueError):
                os.kill(max(set(alive(process.pid)) - {process.pid}), signal.SIGKILL)
        sent = time.monotonic()
        message = process.communicate(timeout=PATIENCE)[1].decode()
        wait_for(lambda: not alive(process.pid))
    finished = process.returncode == 0 and (out / "frames.csv").exists()
    if "Traceback" in message or not (finished or process.returncode == 130):
        print(name, moment, process.returncode, message, sep="\n")
        return "wrong", 0.0
    return "finished" if finished else "status 130", time.monotonic() - sent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    trials, rng, wrong = parser.parse_args().trials, np.random.default_rng(0), 0
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        stretch = np.linspace(1, 1.9, 120)
        cs.simulate_experiment(folder, cavities=[(100, 0)], stretch=stretch, model="table")
        for name in ("interrupt", "kill"):
            ends = []
            for number in range(trials):
                moment = ["after_in_child", "sending", *rng.random(3).tolist()][number % 5]
                ends.append(
                    trial(folder / "cavity-1.tif", folder / f"{name}{number}", name, moment)
                )
            counts = Counter(end for end, _ in ends)
            print(
                f"{name}: {dict(counts)}, at most {max(s for _, s in ends):.1f} s after the signal"
            )
            wrong += counts["wrong"]
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
