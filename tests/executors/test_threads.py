"""The threads' turns at planning, with a solver that does nothing."""

import threading
from types import SimpleNamespace

import pytest

from brickwalk.executors.threads import Pipeline, ThreadExecutor
from brickwalk.hierarchy.job import Frontier
from brickwalk.settings import Settings

JOBS = 300


def jobs(count=JOBS, nbytes=0):
    return (SimpleNamespace(key=key, nbytes=nbytes) for key in range(count))


def keys_of(batch):
    return [job.key for job in batch]


def solver_that(works=keys_of, batch_size=1):
    backend = SimpleNamespace(batch_size=batch_size)
    return SimpleNamespace(
        settings=Settings(workers=1), backend=backend, solve=lambda batch, *_: works(batch)
    )


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("brickwalk.executors.threads.perf_counter", lambda: clock.now)
    return clock


@pytest.fixture(params=[1, 2, 5])
def run(request):
    executor = ThreadExecutor(request.param)

    def solve(solver, jobs, record, interrupted=bool, report=tuple):
        return [report() for _ in executor.solve(solver, Frontier(jobs, None, record, interrupted))]

    yield solve
    executor.close()


@pytest.mark.parametrize("batch_size", [1, 7, 40])
def test_each_job_is_recorded_once_and_then_reported(run, batch_size):
    recorded = []
    solver = solver_that(batch_size=batch_size)
    reports = run(solver, jobs(), recorded.append, report=lambda: len(recorded))
    assert sorted(recorded) == list(range(JOBS))
    assert reports[-1] == JOBS


def test_the_first_outcome_is_reported_at_once_and_the_others_turn_by_turn():
    recorded = []
    frontier = Frontier(jobs(100), None, recorded.append, bool)
    reports = [len(recorded) for _ in Pipeline(solver_that(), frontier, threads=1).work()]
    assert reports == [1, 2, 4, 8, 16, 32, 48, 64, 80, 96, 100]


def test_the_last_jobs_are_shared_out():
    sizes = []
    solver = solver_that(lambda batch: sizes.append(len(batch)) or keys_of(batch))
    list(Pipeline(solver, Frontier(jobs(), None, id, bool), threads=4).work())
    assert max(sizes) == 16 and sizes[-4:] == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("seconds", "batch_size", "attended", "most"),
    [(0.008, 1, False, 16), (0.008, 1, True, 2), (1, 1, False, 1), (1, 7, True, 7)],
)
def test_slow_bricks_come_in_small_batches(clock, seconds, batch_size, attended, most):
    sizes = []

    def work(batch):
        clock.now += seconds * len(batch)
        sizes.append(len(batch))
        return batch

    frontier = Frontier(jobs(), None, id, bool, attended)
    list(Pipeline(solver_that(work, batch_size), frontier, 1).work())
    assert max(sizes) == most


def test_no_two_threads_are_in_the_traversal_at_once(run):
    traversal, clashes = threading.Lock(), []

    def visit(job):
        if traversal.acquire(blocking=False):
            threading.Event().wait(1e-4)
            traversal.release()
        else:
            clashes.append(job)
        return job

    run(solver_that(), map(visit, jobs()), visit)
    assert clashes == []


def test_an_interruption_records_what_was_solved_and_drops_what_was_only_planned(run):
    solved, recorded, solver = [], [], solver_that()

    def solve(batch, _, interrupted):
        return [solved.append(job.key) or job.key for job in batch if not interrupted()]

    solver.solve = solve
    run(solver, jobs(), recorded.append, lambda: len(solved) >= 100)
    assert sorted(recorded) == sorted(solved)
    assert 100 <= len(solved) < 105


def test_a_failure_reaches_the_caller(run):
    def work(batch):
        if 50 in keys_of(batch):
            raise OSError("unreadable")
        return batch

    with pytest.raises(OSError, match="unreadable"):
        run(solver_that(work), jobs(), id)


def test_large_jobs_are_not_planned_far_ahead():
    ahead, recorded = [], []
    drawn = (ahead.append(job.key - len(recorded)) or job for job in jobs(nbytes=10**7))
    list(ThreadExecutor(1).solve(solver_that(), Frontier(drawn, None, recorded.append, bool)))
    assert len(recorded) == JOBS and max(ahead) == 0
