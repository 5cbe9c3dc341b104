"""Start Python in a process group of its own, watch it, and disturb it. For Linux."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

PATIENCE = 120  # seconds; only a hang comes near it
#: The command line, with one signal sent at an exact moment. Its arguments are that moment, the
#: signal, a file that is made when the signal is sent, and the command's own.
AIMED = """
import os, signal, sys
from multiprocessing.connection import Connection
from cavityscope.__main__ import run

moment, name, marker = sys.argv[1:4]
del sys.argv[1:4]
parent, send = os.getpid(), Connection._send

def fire():
    try:
        os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        return
    os.killpg(0, signal.SIGINT) if name == "interrupt" else os.kill(os.getpid(), signal.SIGKILL)

def send_in_halves(self, data):
    send(self, data[: len(data) // 2])
    if os.getpid() != parent and len(data) > 1000:
        fire()
    send(self, data[len(data) // 2 :])

if moment == "sending":
    Connection._send = send_in_halves
else:
    os.register_at_fork(**{moment: fire})
run()
"""


def alive(group):
    """The processes of a group, other than those that only wait to be reaped."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, own = path.read_text().rpartition(")")[2].split()[:3]
            found += [int(path.parent.name)] * (int(own) == group and state != "Z")
    return found


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def running(*arguments):
    """Python with these arguments. Its whole group is killed when the block ends."""
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        start_new_session=True,
        # A shell's background job ignores Ctrl-C, and would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
