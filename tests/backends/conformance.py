"""What every back end must do. Subclass `Conformance` and give it a `backend` fixture."""

from tests.backends.conformance_bricks import BrickConformance
from tests.backends.conformance_solver import SolverConformance
from tests.backends.conformance_weights import WeightConformance


class Conformance(WeightConformance, SolverConformance, BrickConformance):
    pass
