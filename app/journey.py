"""All methods step together from the start, or from a checkpoint, to the end."""

from app.multiscale import cache
from app.multiscale.offline import Offline
from app.output.checkpoint import Checkpointer, Saved
from app.output.display import Display
from app.output.folder import BASES, OutputFolder
from app.output.physics import Physics
from app.output.recorder import Recorder
from app.output.resuming import rewind
from app.stepping.pace import Pace
from app.stopping import StopFlag, Stopped

_CHECKPOINT_SECONDS = 600
_SMALL_BASIS_BYTES = 1e8  # a larger basis is kept only by a run that is long enough to checkpoint


class Journey:
    def __init__(
        self,
        recorder: Recorder,
        offline: Offline | None,
        folder: OutputFolder | None,
        physics: Physics,
        display: Display,
    ) -> None:
        self.recorder, self.offline, self.folder, self.display = recorder, offline, folder, display
        self.comm, self.index = recorder.problem.domain.comm, 0
        self._checkpointer = Checkpointer(recorder, physics)

    def begin(self, saved: Saved | None) -> None:
        recorder = self.recorder
        if self.folder and not (saved and saved.folder == self.folder.draft):
            self.folder.clear_draft()
        if saved is None or self.folder is None:
            recorder.begin()
            recorder.record(0)
            return
        self._checkpointer.restore(saved)
        rewind(self.folder, saved, recorder)
        self.index = saved.index
        recorder.record_again(self.index)
        recorder.flush()

    def step_to_end(self, flag: StopFlag) -> None:
        recorder, schedule = self.recorder, self.recorder.schedule
        pace = Pace(self.comm, max(march.stride for march in recorder.marches.values()))
        unsaved_seconds, taken = 0.0, 0
        while self.index < schedule.steps:
            seconds, stop = pace.look_up(taken, flag.raised)
            unsaved_seconds += seconds
            if (
                stop
                or unsaved_seconds > _CHECKPOINT_SECONDS
                or taken
                and schedule.has_checkpoint(self.index)
            ):
                self._checkpoint(midway=True)
                unsaved_seconds = 0
            if stop:
                raise self.stopped()
            taken = min(schedule.next_stop(self.index) - self.index, pace.leap)
            self.index += taken
            for march in recorder.marches.values():
                march.advance_to(self.index)
            recorder.record(self.index)
            self.display.progress("steps", self.index, schedule.steps)
        self._checkpoint(midway=False)

    def stopped(self) -> Stopped:
        time = self.recorder.schedule.time(self.index)
        return Stopped(
            f"stopped by a signal at t = {time:g}, with a checkpoint; go on with --resume"
        )

    def _checkpoint(self, midway: bool) -> None:
        if self.folder is None:
            return
        self.recorder.measure(self.recorder.schedule.time(self.index))  # a blown-up state is no use
        if self.offline and not self.recorder.problem.case.multiscale.cache:
            self._keep_basis(self.offline.basis, self.folder, midway)
        self._checkpointer.write(self.folder.draft)

    def _keep_basis(self, basis: cache.Basis, folder: OutputFolder, midway: bool) -> None:
        kept = self.comm.rank == 0 and (folder.draft / BASES / f"{basis.name}.h5").exists()
        size = sum(own.coordinates.nbytes + own.extension.nbytes for own in basis.space.bases)
        if not self.comm.bcast(kept) and (midway or self.comm.allreduce(size) < _SMALL_BASIS_BYTES):
            bare = cache.Basis(basis.name, basis.space, {})
            cache.save(folder.draft / BASES, basis if midway else bare, self.display.notice)
