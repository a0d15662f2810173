"""The way into the core."""

from functools import cached_property

from qmem._backends.toolkit import Toolkit
from qmem._core.formulation import Formulation, Wavevector
from qmem._core.modes.accuracy import ErrorEstimator
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.finder import Finder
from qmem._core.modes.spectrum import Spectrum
from qmem._core.operator import Operator
from qmem._core.response.direct import DirectSolver
from qmem._core.response.modal import ModalSum
from qmem._core.response.projected import ProjectedSolver
from qmem._core.response.random_source import RandomSource
from qmem._core.response.sharpness import KnownPoles, MisplacedResonance, misplaced_resonance
from qmem._recent import Recent

_KEPT_FINDERS = 4


class Model:
    """A formulation's modes and responses, through the toolkit's solvers. Each part is made when first needed."""

    def __init__(self, formulation: Formulation, toolkit: Toolkit) -> None:
        self.formulation, self.toolkit = formulation, toolkit
        self.estimator = ErrorEstimator(formulation, toolkit)
        self._finders: Recent[Finder] = Recent(_KEPT_FINDERS)
        self._poles: KnownPoles = {}

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.formulation, self.formulation.terms(), self.toolkit)

    @cached_property
    def random_source(self) -> RandomSource:
        return RandomSource(self.operator)

    @cached_property
    def direct(self) -> DirectSolver:
        return DirectSolver(self.random_source)

    def finder(self, wavevector: Wavevector) -> Finder:
        return self._finders.get(wavevector, lambda: Finder(Eigenproblem(self.operator, wavevector), self.estimator))

    def forget_gains(self) -> None:
        """Forget where the solvers have met a resonance."""
        if "random_source" in vars(self):
            self.random_source.reports.clear()

    def misplaced_resonance(self, near_field: bool, least_q: float) -> MisplacedResonance | None:
        """Return one that they have met since, and that is too sharp for the mesh to place."""
        if "random_source" not in vars(self):
            return None
        return misplaced_resonance(self.random_source, self.direct.inverter, self._poles, near_field, least_q)

    def modal_sum(self, modes: Spectrum) -> ModalSum:
        return ModalSum(self.formulation.sources(), modes)

    def projected(self, tol: float, memory: float) -> ProjectedSolver:
        return ProjectedSolver(self.random_source, self.direct.inverter, tol, memory)
