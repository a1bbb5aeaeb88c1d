"""Exact Langevin dynamics with any kinetic energy, for OpenMM."""

from . import _startup  # noqa: F401

# isort: split
import importlib
from typing import TYPE_CHECKING, Any

from . import kinetic
from ._version import __version__
from .integrators import (
    AcceptanceReporter,
    ExactLangevinIntegrator,
    GeneralizedLangevinIntegrator,
    GHMCIntegrator,
    HittingTimes,
    JumpCounts,
    LowAcceptanceWarning,
    Statistics,
    WalkerFrames,
    Walkers,
    draw_momenta,
    restore_integrator,
)
from .jumps import Jumps

if TYPE_CHECKING:
    from . import analysis, studies, systems
    from .conformers import Conformer, Ensemble, sample_conformers
    from .guides import GuideReport, add_guide
    from .studies import compare, measure_bias, tune
    from .systems import prepare_system

# The integrators cannot wait: they must watch every Context, also one whose integrator was read from a file.
_MODULES_ON_DEMAND = ("analysis", "runs", "studies", "systems")
_NAMES_ON_DEMAND = {
    "Conformer": "conformers",
    "Ensemble": "conformers",
    "GuideReport": "guides",
    "add_guide": "guides",
    "compare": "studies",
    "measure_bias": "studies",
    "prepare_system": "systems",
    "sample_conformers": "conformers",
    "tune": "studies",
}

__all__ = [
    "AcceptanceReporter",
    "Conformer",
    "Ensemble",
    "ExactLangevinIntegrator",
    "GHMCIntegrator",
    "GeneralizedLangevinIntegrator",
    "GuideReport",
    "HittingTimes",
    "JumpCounts",
    "Jumps",
    "LowAcceptanceWarning",
    "Statistics",
    "WalkerFrames",
    "Walkers",
    "__version__",
    "add_guide",
    "analysis",
    "compare",
    "draw_momenta",
    "kinetic",
    "measure_bias",
    "prepare_system",
    "restore_integrator",
    "sample_conformers",
    "studies",
    "systems",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES_ON_DEMAND:
        return importlib.import_module(f".{name}", __name__)
    if name in _NAMES_ON_DEMAND:
        return getattr(importlib.import_module(f".{_NAMES_ON_DEMAND[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
