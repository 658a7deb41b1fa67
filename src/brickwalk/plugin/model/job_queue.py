"""A queue of jobs that run one after another, away from the thread that draws."""

from collections import deque
from collections.abc import Callable
from threading import Condition, Thread


class JobQueue:
    """Its thread lives only while there are jobs, so an idle queue leaves nothing to stop."""

    def __init__(self, name: str, on_error: Callable[[Exception], None]) -> None:
        self._name = f"brickwalk-{name}"
        self._on_error = on_error
        self._jobs: deque[Callable[[], object]] = deque()
        self._changed = Condition()

    @property
    def idle(self) -> bool:
        return not self._jobs

    def submit(self, job: Callable[[], object]) -> None:
        with self._changed:
            self._jobs.append(job)
            if len(self._jobs) == 1:
                Thread(target=self._run, name=self._name, daemon=True).start()

    def wait(self, timeout: float | None = None) -> bool:
        """Block until every job has run. False if the time ran out first."""
        with self._changed:
            return self._changed.wait_for(lambda: self.idle, timeout)

    def _run(self) -> None:
        while True:
            try:
                self._jobs[0]()
            except Exception as error:
                self._on_error(error)
            with self._changed:
                self._jobs.popleft()
                if self.idle:
                    self._changed.notify_all()
                    return
