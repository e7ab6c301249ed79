"""Ctrl-C, SIGTERM and SIGUSR1 ask for a checkpoint and an early end, on which all ranks agree."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from app.runtime.invocation import is_command, is_first_copy

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_ECHO_SECONDS = 1.0  # launchers and `timeout` may deliver one signal twice


class Stopped(Exception):
    """A signal ends the run with status 75, and nothing is lost. Raised on all ranks."""

    def __init__(self, time: float | None, trials: int = 0) -> None:
        """`time` is that of the checkpoint, if there is one. A fit has kept so many trials."""
        when = "before the run began; nothing was written, so start it again"
        if trials:
            when = f"after {trials} trials of the fit, which are kept; go on with --resume"
        elif time is not None:
            when = f"at t = {time:g}, with a checkpoint; go on with --resume"
        super().__init__(f"stopped by a signal {when}")


def hold() -> None:
    """Keep the signals waiting until a `StopFlag` listens, whoever takes their handlers."""
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)


class StopFlag:
    """Whether this rank has had one of the signals. A second Ctrl-C does not wait."""

    raised = False
    _interrupted: float | None = None

    def listen(self) -> None:
        """Take the signals, with those that were held."""
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            signal.signal(number, self._raise)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)

    def _raise(self, number: int, _frame: object) -> None:
        self.raised = True
        if number != signal.SIGINT:
            return
        if self._interrupted is None:
            self._interrupted = time.monotonic()
            if is_first_copy():
                with suppress(OSError):  # print may be in the middle of a line
                    os.write(2, b"\nstopping where nothing is lost; Ctrl-C again ends it now\n")
        elif time.monotonic() - self._interrupted > _ECHO_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def listening() -> Iterator[StopFlag]:
    """A flag for the length of a block. The signals are held until it listens."""
    flag, before = StopFlag(), {number: signal.getsignal(number) for number in _SIGNALS}
    hold()
    try:
        yield flag
    finally:
        flag.listen()
        for number, handler in before.items():
            if signal.getsignal(number) != handler:
                # A late or repeated signal must not change the exit status.
                is_over = flag.raised or is_command()
                signal.signal(number, signal.SIG_IGN if is_over else handler or signal.SIG_DFL)
