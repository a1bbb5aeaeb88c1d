"""The paper's experiments, tuning, comparison, and the bias of a time step.

Every experiment returns a `StudyResult`, which holds the data, a table and a figure. Each takes these arguments:

full
    Use the paper's sizes. By default a smaller version runs.
seed
    For the random numbers. The result does not depend on the number of workers.
platform
    The name of OpenMM's platform.
runner
    A `Runner`, which says where the work runs and is kept. The default is one local process for each core.
"""

from .batches import Runner
from .bias import BiasResult, measure_bias
from .comparison import compare
from .paper.hitting import arrhenius, crossings, hitting_times
from .paper.orders import momentum_order, weak_order
from .paper.relaxation import friction
from .paper.restrained import admissible_steps, kinetic_energies, rejection_rates
from .replicas import Candidate
from .results import StudyResult
from .tuning import Tuning, tune

__all__ = [
    "BiasResult",
    "Candidate",
    "Runner",
    "StudyResult",
    "Tuning",
    "admissible_steps",
    "arrhenius",
    "compare",
    "crossings",
    "friction",
    "hitting_times",
    "kinetic_energies",
    "measure_bias",
    "momentum_order",
    "rejection_rates",
    "tune",
    "weak_order",
]
