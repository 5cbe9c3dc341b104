"""How the time and memory of `cavityscope run` grow with the number of stacks.

    python benchmarks/campaign.py [STACKS]

It runs campaigns of STACKS (by default 5) and ten times as many simulated stacks, each in a new
process with two workers, and then each again, when nothing is left to measure. Processor time
includes the workers. Memory is the peak of the largest process. The exit status is 1 if a ratio
misses its limit.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FRAMES, SIZE = 20, "256,256"
FACTOR = 10
# Starting up is paid once, so the time's ratio is expected a little below the factor. The report
# and the table of frames are held whole, and are allowed to add half to the memory.
MOST_TIME, MOST_MEMORY = 1.2 * FACTOR, 1.5
_MAXRSS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10


def cavityscope(*arguments):
    """Run a command, and return its wall time, its processor time and its memory in MB."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "cavityscope", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            log.seek(0)
            sys.exit(log.read())
    seconds = usage.ru_utime + usage.ru_stime
    return time.perf_counter() - start, seconds, usage.ru_maxrss / _MAXRSS_PER_MB


def simulate(folder, count):
    """Return the head of an experiment file, and the entries of at least `count` new stacks.

    Each stack has its own noise. The fit would take noise that repeats for a property of the gel.
    """
    entries, seed = [], 0
    while len(entries) < count:
        part = folder / f"seed-{seed}"
        options = "--model=table", "--frames", FRAMES, "--size", SIZE, "--seed", seed
        cavityscope("simulate", "--out", part, *options)
        head, *found = (part / "experiment.toml").read_text().split("[[cavity]]")
        for stack in part.glob("cavity-*.tif"):
            stack.rename(folder / f"{seed}-{stack.name}")
        entries += [entry.replace("cavity-", f"{seed}-cavity-") for entry in found]
        seed += 1
    return head, entries


def main(stacks):
    with tempfile.TemporaryDirectory() as temporary:
        folder, first = Path(temporary), []
        head, entries = simulate(folder, FACTOR * stacks)
        print("stacks  clock (s)  processor (s)  memory (MB)  rerun's processor (s)  report (MB)")
        for count in (stacks, FACTOR * stacks):
            out, experiment = folder / f"out-{count}", folder / f"{count}.toml"
            experiment.write_text("[[cavity]]".join([head, *entries[:count]]))
            command = "run", experiment, "--out", out, "--workers=2"
            first.append(cavityscope(*command))
            again, report = cavityscope(*command)[1], (out / "report.html").stat().st_size / 2**20
            print(
                "{:6}{:11.1f}{:15.1f}{:13.0f}{:23.1f}{:13.1f}".format(
                    count, *first[-1], again, report
                )
            )
    clock, processor, memory = (large / small for small, large in zip(*first, strict=True))
    print(f" ratio{clock:11.1f}{processor:15.1f}{memory:13.2f}")
    return processor > MOST_TIME or memory > MOST_MEMORY


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 5))
