"""What is said during a run: a bar on a terminal, plain lines in a log. It goes to stderr."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

_BAR_SECONDS, _NEWS_SECONDS, _LINE_SECONDS = 0.1, 2.0, 15.0
_BAR_WIDTH = 30
_LAUNCHERS = ("hydra_pmi_proxy", "mpiexec", "mpirun", "prterun", "orterun")

type Progress = Callable[[str, int, int], None]  # a stage's name, the work done, and all its work
type Notice = Callable[[str], None]  # takes a warning


class Display:
    """Shows progress and warnings, and keeps the warnings for the summary."""

    def __init__(self, shows_progress: bool, shows_notices: bool) -> None:
        self.notices: list[str] = []
        self._shows_progress, self._shows_notices = shows_progress, shows_notices
        self._terminal = shows_progress and _on_terminal()
        self._stage, self._began, self._shown, self._drawn = "", 0.0, 0.0, False

    def progress(self, stage: str, done: int, total: int) -> None:
        """Show how far a stage is, unless that was shown a moment ago."""
        if not self._shows_progress:
            return
        now = time.monotonic()
        if stage != self._stage:
            self._stage, self._began, self._shown = stage, now, now
        if done < total and now - self._shown < (_BAR_SECONDS if self._terminal else _LINE_SECONDS):
            return
        self._shown = now
        count = f"{done}/{total} after {now - self._began:.0f} s"
        if self._terminal:
            filled = _BAR_WIDTH * done // total
            bar = "#" * filled + "-" * (_BAR_WIDTH - filled)
            print(f"\r\x1b[K{stage[:22]:22} [{bar}] {count}", end="", file=sys.stderr, flush=True)
            self._drawn = True
        else:
            print(f"{stage}: {count}", file=sys.stderr, flush=True)

    def status(self, text: str, is_news: bool) -> None:
        """Show a line of work that has no known end. A log gets it sooner if it is news."""
        now, pause = time.monotonic(), _NEWS_SECONDS if is_news else _LINE_SECONDS
        if not self._shows_progress or (not self._terminal and now - self._shown < pause):
            return
        start, end = ("\r\x1b[K", "") if self._terminal else ("", "\n")
        print(f"{start}{text}", end=end, file=sys.stderr, flush=True)
        self._shown, self._drawn = now, self._terminal

    def notice(self, text: str) -> None:
        """Warn of something."""
        self.notices.append(text)
        if self._shows_notices:
            self.clear()
            print(f"warning: {text}", file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Take the bar off the terminal."""
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
        self._drawn = False


def say(text: str) -> None:
    """Print on stdout. As on stderr, what its encoding lacks is escaped."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _on_terminal() -> bool:
    """mpirun gives its ranks pipes, so ask where its own output goes."""
    if os.environ.get("TERM") == "dumb":
        return False
    process, target = Path(f"/proc/{os.getppid()}"), None
    try:
        while (process / "comm").read_text().startswith(_LAUNCHERS):
            target = str((process / "fd/2").readlink())
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        pass
    return target.startswith(("/dev/pts", "/dev/tty")) if target else sys.stderr.isatty()
