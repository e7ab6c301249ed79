"""SIGTERM and SIGUSR1 ask for a checkpoint and an early end, on which all ranks then agree."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)


class Stopped(Exception):
    """A checkpoint is written, and the run ends with status 75. Raised on all ranks."""

    def __init__(self, time: float) -> None:
        super().__init__(
            f"stopped by a signal at t = {time:g}, with a checkpoint; go on with --resume"
        )


class StopFlag:
    """Whether this rank has had one of the signals."""

    raised = False

    def listen(self) -> None:
        """Take the signals. Loading PETSc takes SIGTERM away, so call this again after that."""
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            signal.signal(number, self._raise)

    def _raise(self, _number: int, _frame: object) -> None:
        self.raised = True


@contextmanager
def listening() -> Iterator[StopFlag]:
    """A flag that has the signals for the length of a block."""
    flag, before = StopFlag(), {number: signal.getsignal(number) for number in _SIGNALS}
    flag.listen()
    try:
        yield flag
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) != handler:
                # A launcher may repeat the signal, which must not change the exit status.
                signal.signal(number, signal.SIG_IGN if flag.raised else handler or signal.SIG_DFL)
