"""Acceptance statistics."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import openmm

from ..programs import variables as var
from ..programs.plan import Plan


@dataclass(frozen=True)
class JumpCounts:
    """The jumps that turn one bond by over 45°. A jump of two bonds can count for both."""

    bond: tuple[int, int]
    """The indices of its atoms."""
    label: str
    """Its residue and the names of its atoms."""
    attempts: int
    """The jumps that were tried."""
    accepted: int
    """Those that were made."""

    def __sub__(self, earlier: "JumpCounts") -> "JumpCounts":
        return replace(self, attempts=self.attempts - earlier.attempts, accepted=self.accepted - earlier.accepted)


@dataclass(frozen=True)
class Statistics:
    """Counts since the integrator was made or `resetStatistics()` was called.

    Momentum tests and frozen particles are observed in one momentum update of every tenth step, and
    more often for small systems or with `substeps`. `later - earlier` gives the statistics of the
    steps between two readings.
    """

    steps: int
    """The steps that the script has asked for."""
    hamiltonian_attempts: int
    """Proposals of Hamiltonian dynamics that were put to the Metropolis test, less a guide's corrected ones."""
    hamiltonian_accepted: int
    """Those that passed it."""
    nonfinite_proposals: int
    """Proposals and volume moves that overflowed, gave NaN, or broke a Force or a constraint. All were rejected."""
    momentum_attempts: int
    """Observed tests of a momentum update."""
    momentum_accepted: int
    """Those that were passed."""
    _hamiltonian_rejection: float
    _momentum_rejection: float
    _observations: int
    _frozen: float
    jumps: tuple[JumpCounts, ...] = ()
    """The `JumpCounts` of each bond, if the integrator has jumps."""

    @property
    def hamiltonian_acceptance(self) -> float:
        """The mean acceptance probability, which resolves rates that the counts cannot."""
        return 1 - _mean(self._hamiltonian_rejection, self.hamiltonian_attempts)

    @property
    def momentum_acceptance(self) -> float:
        """The mean acceptance probability of one momentum test, and 1 if every update is exact."""
        if self._observations and not self.momentum_attempts:
            return 1.0
        return 1 - _mean(self._momentum_rejection, self.momentum_attempts)

    @property
    def frozen_fraction(self) -> float:
        """The mean fraction of particles whose ∇U is zero."""
        return _mean(self._frozen, self._observations)

    def __sub__(self, earlier: "Statistics") -> "Statistics":
        totals = {name: value - getattr(earlier, name) for name, value in vars(self).items() if name != "jumps"}
        return Statistics(**totals, jumps=tuple(map(JumpCounts.__sub__, self.jumps, earlier.jumps)))

    def _counts(self) -> dict[str, int]:
        """Return the public counts of the whole System by name."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_") and name != "jumps"}

    def __repr__(self) -> str:
        rates = ("hamiltonian_acceptance", "momentum_acceptance", "frozen_fraction")
        parts = [f"{name}={getattr(self, name):.6g}" for name in rates]
        parts += [f"{name}={value}" for name, value in self._counts().items()]
        parts += [f"jumps={self.jumps}"] if self.jumps else []
        return f"Statistics({', '.join(parts)})"


def _mean(total: float, count: int) -> float:
    return total / count if count else math.nan


_COUNTERS = [Plan().index_of_global[counter] for counter in var.COUNTERS]


def read_counters(integrator: openmm.CustomIntegrator) -> list[float]:
    """Return the values of the variables in `COUNTERS`."""
    return list(map(integrator.getGlobalVariable, _COUNTERS))


def read_statistics(integrator: openmm.CustomIntegrator) -> Statistics:
    """Return the statistics of one of our integrators, also if it has lost its class."""
    return statistics_of(read_counters(integrator))


def statistics_of(counters: Iterable[float]) -> Statistics:
    """Return the statistics for values of `COUNTERS`, or for differences between them."""
    value = dict(zip(var.COUNTERS, counters, strict=True))
    return Statistics(
        steps=round(value[var.steps]),
        hamiltonian_attempts=round(value[var.hamiltonian_tests]),
        hamiltonian_accepted=round(value[var.hamiltonian_tests] - value[var.hamiltonian_rejections]),
        nonfinite_proposals=round(value[var.nonfinite_proposals]),
        momentum_attempts=round(value[var.momentum_tests]),
        momentum_accepted=round(value[var.momentum_tests] - value[var.momentum_rejections]),
        _hamiltonian_rejection=value[var.hamiltonian_rejection_sum],
        _momentum_rejection=value[var.momentum_rejection_sum],
        _observations=round(value[var.observations]),
        _frozen=value[var.frozen_fraction_sum],
    )


class LowAcceptanceWarning(UserWarning):
    """So many proposals are rejected that the simulation hardly moves."""
