"""The threads' turns at planning, with a solver that does nothing."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from brickwalk.executors.threads import Pipeline, ThreadExecutor
from brickwalk.hierarchy.job import Frontier
from brickwalk.settings import Settings

JOBS = 300


@pytest.fixture(params=[1, 2, 5])
def run(request):
    executor = ThreadExecutor(request.param)

    def solve(frontier, work=list, batch_size=1, report=tuple):
        backend = SimpleNamespace(batch_size=batch_size)
        solver = SimpleNamespace(settings=Settings(workers=1), backend=backend, solve=work)
        return [report() for _ in executor.solve(solver, frontier)]

    yield solve
    executor.close()


@pytest.mark.parametrize("batch_size", [1, 7, 40])
def test_each_job_is_recorded_once_and_then_reported(run, batch_size):
    recorded = []
    frontier = Frontier(iter(np.arange(JOBS)), recorded.append, lambda: False)
    reports = run(frontier, batch_size=batch_size, report=lambda: len(recorded))
    assert sorted(recorded) == list(range(JOBS))
    assert reports[-1] == JOBS


def test_the_first_outcome_is_reported_at_once_and_the_others_turn_by_turn():
    recorded, backend = [], SimpleNamespace(batch_size=1)
    solver = SimpleNamespace(settings=Settings(workers=1), backend=backend, solve=list)
    frontier = Frontier(iter(np.arange(100)), recorded.append, lambda: False)
    reports = [len(recorded) for _ in Pipeline(solver, frontier, threads=1).work()]
    assert reports == [1, 2, 4, 8, 16, 32, 48, 64, 80, 96, 100]


def test_no_two_threads_are_in_the_traversal_at_once(run):
    traversal, clashes = threading.Lock(), []

    def visit(job):
        if traversal.acquire(blocking=False):
            threading.Event().wait(1e-4)
            traversal.release()
        else:
            clashes.append(job)
        return job

    run(Frontier(map(visit, np.arange(JOBS)), visit, lambda: False))
    assert clashes == []


def test_an_interruption_records_what_was_solved_and_drops_what_was_only_planned(run):
    solved, recorded = [], []

    def work(batch):
        solved.extend(batch)
        return batch

    run(Frontier(iter(np.arange(JOBS)), recorded.append, lambda: len(solved) >= 100), work)
    assert sorted(recorded) == sorted(solved)
    assert 100 <= len(solved) < 105


def test_a_failure_reaches_the_caller(run):
    def work(batch):
        if batch == [50]:
            raise OSError("unreadable")
        return batch

    with pytest.raises(OSError, match="unreadable"):
        run(Frontier(iter(np.arange(JOBS)), lambda _: None, lambda: False), work)


def test_large_jobs_are_not_planned_far_ahead():
    ahead, recorded = [], []

    def jobs():
        for drawn in range(JOBS):
            ahead.append(drawn - len(recorded))
            yield SimpleNamespace(nbytes=10**7)

    backend = SimpleNamespace(batch_size=1)
    solver = SimpleNamespace(settings=Settings(), backend=backend, solve=list)
    list(ThreadExecutor(1).solve(solver, Frontier(jobs(), recorded.append, lambda: False)))
    assert len(recorded) == JOBS and max(ahead) == 0
