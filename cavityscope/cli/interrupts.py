"""Make Ctrl-C end the command with status 130 and no traceback, wherever it lands.

Python raises `KeyboardInterrupt` in whatever code is running. A finaliser discards it, and an
extension module that is being imported turns it into another exception. So the interrupt is
recorded, and raised again at intervals until the command has stopped.
"""

import _thread
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

STATUS = 130
_REPEAT_SECONDS = 1.0
_received = False


class _Interrupt(KeyboardInterrupt):
    """The exception raised for Ctrl-C.

    It is a subclass because, once a plain `KeyboardInterrupt` has passed out of an `exec`, Python
    ends by the signal itself and not with the exit status that it is given.
    """


def received() -> bool:
    """Return whether Ctrl-C has been pressed within `handled`."""
    return _received


@contextmanager
def handled() -> Iterator[None]:
    """Turn whatever ends the block after Ctrl-C into an exit with `STATUS`."""
    # If the signal is ignored, as it is in a shell's background job, it stays ignored.
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
    except BaseException as error:
        if isinstance(error, SystemExit) or not _received:
            raise
        print("Stopped. The same command resumes.", file=sys.stderr)
        sys.exit(STATUS)


def _interrupt(*_: object) -> None:
    """Handle SIGINT: record it, start repeating it if it is the first, and raise `_Interrupt`."""
    global _received
    if not _received:
        _received = True
        sys.unraisablehook = lambda _: None
        _thread.start_new_thread(_repeat, ())
    raise _Interrupt


def _repeat() -> None:
    """Interrupt the main thread at intervals, in case an earlier interrupt was swallowed."""
    while True:
        time.sleep(_REPEAT_SECONDS)
        _thread.interrupt_main()
