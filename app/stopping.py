"""SIGTERM and SIGUSR1 ask for a checkpoint and an early end, on which all ranks then agree."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)


class Stopped(Exception):
    """A checkpoint is written, and the run ends with status 75. Raised on all ranks."""


class StopFlag:
    raised = False

    def listen(self) -> None:
        """Loading PETSc takes SIGTERM away, so this is to be called again after that."""
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            signal.signal(number, self._raise)

    def _raise(self, _number: int, _frame: object) -> None:
        self.raised = True


@contextmanager
def listening() -> Iterator[StopFlag]:
    flag, before = StopFlag(), {number: signal.getsignal(number) for number in _SIGNALS}
    flag.listen()
    try:
        yield flag
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) != handler:
                # A launcher may repeat the signal, which must not change the exit status.
                signal.signal(number, signal.SIG_IGN if flag.raised else handler or signal.SIG_DFL)
