"""The GPU for as long as it works, and the CPU from then on."""

import logging
from collections.abc import Callable, Sequence
from threading import Lock
from typing import TypeVar

import numpy as np

from brickwalk.backends.contract import Backend, Brick, Problem, Solution, SolvedBrick, Weights
from brickwalk.errors import ComputeError

Answer = TypeVar("Answer")


class FallbackBackend:
    def __init__(self, gpu: Backend, cpu: Backend) -> None:
        self._active, self._cpu = gpu, cpu
        self._lock = Lock()

    @property
    def name(self) -> str:
        return self._active.name

    @property
    def batch_size(self) -> int:
        return self._active.batch_size

    def solve(self, problems: Sequence[Problem]) -> list[Solution]:
        return self._call(lambda backend: backend.solve(problems))

    def solve_bricks(self, bricks: Sequence[Brick]) -> list[SolvedBrick]:
        return self._call(lambda backend: backend.solve_bricks(bricks))

    def prepare(self, weights: Weights) -> Weights:
        return self._active.prepare(weights)

    def download(self, weights: Weights) -> np.ndarray:
        return self._call(lambda backend: backend.download(weights))

    def _call(self, call: Callable[[Backend], Answer]) -> Answer:
        if (backend := self._active) is not self._cpu:
            try:
                return call(backend)
            except ComputeError as error:
                with self._lock:
                    if self._active is not self._cpu:
                        self._active = self._cpu
                        logging.getLogger("brickwalk").warning("Going on with the CPU: %s.", error)
        return call(self._cpu)
