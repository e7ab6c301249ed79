"""The trials of a fit, a line of JSON each, from which a stopped fit resumes."""

import json
import os
from typing import Any

from app.output.checkpoint import AFRESH
from app.output.folder import OutputFolder
from app.output.resuming import changed_key
from app.runtime.errors import InputError, agreed
from app.runtime.messages import unbounded

NAME, FORMAT = ".dememo.trials", 1

type Records = dict[str, dict[str, Any]]


class TrialLog:
    """Its first line has the case's fingerprint. All ranks call each method."""

    def __init__(self, folder: OutputFolder, fingerprint: dict[str, Any]) -> None:
        self._comm, self._path = folder.comm, folder.path / NAME
        self._fingerprint = json.loads(json.dumps(fingerprint))

    def earlier(self) -> Records:
        """The trials of the folder's last fit. A case that does not fit them is refused."""
        with agreed(self._comm):
            found = self._read() if self._comm.rank == 0 and self._path.exists() else {}
        return unbounded(self._comm).bcast(found)

    def _read(self) -> Records:
        lines = []
        for text in self._path.read_bytes().splitlines():
            try:
                lines.append(dict(json.loads(text)))
            except (ValueError, TypeError):  # a kill may cut a line short; that trial is made again
                continue
        if not lines or "fingerprint" not in lines[0]:
            return {}
        if lines[0]["format"] > FORMAT:
            raise InputError(f"--resume: a later dememo wrote {self._path}; use it, or {AFRESH}")
        then, now = lines[0]["fingerprint"], self._fingerprint
        # A key that was added or removed is the cause of the other changes.
        if key := min(then.keys() ^ now.keys(), default=None) or changed_key(then, now):
            raise InputError(
                f"{key}: it has changed since the fit in {self._path.parent}; "
                f"restore it, or {AFRESH}"
            )
        return {name: record for line in lines[1:] for name, record in line.items()}

    def begin(self, kept: Records) -> None:
        """Write it anew, with these trials."""
        with agreed(self._comm):
            if self._comm.rank == 0:
                head = json.dumps({"format": FORMAT, "fingerprint": self._fingerprint})
                draft = self._path.with_name(f"{NAME}.part")
                draft.write_text(f"{head}\n{_lines(kept)}", "utf-8")
                draft.replace(self._path)

    def add(self, records: Records) -> None:
        """Append these trials, and wait until they are on the disk."""
        with agreed(self._comm):
            if self._comm.rank == 0:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(_lines(records))
                    file.flush()
                    os.fsync(file.fileno())


def _lines(records: Records) -> str:
    return "".join(json.dumps({name: record}) + "\n" for name, record in records.items())
