"""The paper's experiments, tuning and comparison.

Every experiment returns a `StudyResult`, and takes these arguments:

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
from .comparison import compare
from .paper.hitting import arrhenius, crossings, hitting_times
from .paper.orders import momentum_order, weak_order
from .paper.relaxation import friction
from .paper.restrained import admissible_steps, kinetic_energies, rejection_rates
from .replicas import Candidate
from .results import StudyResult
from .tuning import Tuning, tune

__all__ = [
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
    "momentum_order",
    "rejection_rates",
    "tune",
    "weak_order",
]
