"""The GPU for as long as it works, and the CPU from then on."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np

from brickwalk.backends.contract import Backend, Brick, Problem, Solution, SolvedBrick, Weights
from brickwalk.backends.cuda.weights import DeferredWeights
from brickwalk.errors import ComputeError
from brickwalk.weights.fitting import FittedModel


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

    def weights(self, fitted: FittedModel, blocks: Sequence[np.ndarray]) -> list[Weights]:
        return self._active.weights(fitted, blocks)

    def upload(self, weights: np.ndarray) -> Weights:
        return self._active.upload(weights)

    def download(self, weights: Weights) -> np.ndarray:
        if (backend := self._active) is not self._cpu:
            try:
                return backend.download(weights)
            except ComputeError as error:
                self._give_up(error)
        return self._cpu.download(self._for_cpu(weights))

    def solve(self, problems: Sequence[Problem]) -> list[Solution]:
        return self._solve(lambda backend: backend.solve, problems)

    def solve_bricks(self, bricks: Sequence[Brick]) -> list[SolvedBrick]:
        return self._solve(lambda backend: backend.solve_bricks, bricks)

    def _solve(self, call: Callable[[Backend], Callable[[Any], list]], tasks: Sequence) -> list:
        if (backend := self._active) is not self._cpu:
            try:
                return call(backend)(tasks)
            except ComputeError as error:
                self._give_up(error)
        # One by one, because the batch may have been sized for the GPU.
        solve = call(self._cpu)
        return [solve([replace(task, weights=self._for_cpu(task.weights))])[0] for task in tasks]

    def _for_cpu(self, weights: Weights) -> Weights:
        """Callers may still hold weights from before the change."""
        return weights.made_by(self._cpu) if isinstance(weights, DeferredWeights) else weights

    def _give_up(self, error: ComputeError) -> None:
        with self._lock:
            if self._active is not self._cpu:
                self._active = self._cpu
                logging.getLogger("brickwalk").warning("Going on with the CPU: %s.", error)
