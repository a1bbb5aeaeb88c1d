"""What each kind of integrator asks of its program, and how Python must call it. Both sides read this."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sympy import Symbol

from . import stored_layout
from . import variables as var
from .levels import Groups, Level, levels_of
from .variables import Trust

SPLITTINGS = ("FHF", "HFH", "FH", "HF")

BETWEEN_CALLS = {var.trust: Trust.WITHOUT_PYTHON, var.is_stale: 1, var.drift_index: 0, var.in_second_half: 0}
"""What step() leaves behind. Anything may change the energy before the next call, and that call may bypass Python."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What all kinds share. `constrained` and `virtual_sites` say whether the System has any.

    `corrections` are the force groups that the self-tuning program evaluates as seldom as it can. `jump_variables`
    is the number of per-DOF variables that jumps need, or 0 if there are none.
    """

    splitting: str = "FHF"
    groups: Groups = ()
    corrections: Sequence[int] = ()
    constrained: bool = False
    virtual_sites: bool = False
    jump_variables: int = 0

    _SECTIONS = (stored_layout.COMMON,)
    FRESH_STARTS = ((var.trust, int(Trust.WITHOUT_PYTHON)), (var.is_stale, 1))
    """With each of these values, a call must assume that anything may have changed the forces."""

    @cached_property
    def levels(self) -> list[Level]:
        """The levels of the multiple time steps, from the fastest on."""
        return levels_of(self.groups)

    @property
    def groups_without_force(self) -> list[int]:
        """The force groups that enter the test only."""
        return [group for group, count in self.groups if not count]

    @property
    def has_slow_correction(self) -> bool:
        """Whether a correction gives a force."""
        return not set(self.corrections) <= set(self.groups_without_force)

    @property
    def drifts_per_substep(self) -> int:
        """The evaluations of the fastest force group in one substep."""
        return max((count for _, count in self.groups), default=1)

    @cached_property
    def variables(self) -> tuple[list[Symbol], list[Symbol]]:
        """The global and the per-DOF variables in their stored order, without those of the modes."""
        optional = {
            stored_layout.GROUPS: self.groups,
            stored_layout.CORRECTIONS: self.corrections,
            stored_layout.JUMPS: self.jump_variables,
        }
        sections = (*self._SECTIONS, *(section for section, is_used in optional.items() if is_used))
        repeated = {"kick_times": " ".join(level.stored_kick_time for level in self.levels)}
        repeated["jump_memory"] = " ".join(var.jump_memory(self.jump_variables))
        names = (" ".join(column).format(**repeated).split() for column in zip(*sections, strict=True))
        return [*map(var.variable, next(names))], [*map(var.variable, next(names))]

    @cached_property
    def index_of_global(self) -> dict[Symbol, int]:
        """The position of each global variable in the integrator."""
        return {symbol: index for index, symbol in enumerate(self.variables[0])}

    @property
    def parts(self) -> str:
        """The moves of one call of the program, such as "FHF"."""
        return self.splitting

    @property
    def n_drifts(self) -> int | None:
        """The number of drifts in one trajectory, or None if the program chooses it."""
        return None

    @property
    def restores_in_branch(self) -> bool:
        """Whether only a rejection writes to x. With virtual sites that branch would delay the first step tenfold."""
        return not self.virtual_sites

    @property
    def copies_accepted_force(self) -> bool:
        """Whether an accepted proposal's force is saved at once, since OpenMM would not hold it until the next step.

        OpenMM holds the force of one group only, and none after a write to x.
        """
        return bool(self.groups) or not self.restores_in_branch

    def pauses(self, on_cpu: bool) -> bool:
        """Return whether a call ends after each drift. The CPU platforms move virtual sites only then."""
        return self.virtual_sites and on_cpu

    def suffers_from_rounding(self, with_python: bool) -> bool:
        """Return whether proposals fail ever more often in single precision, as a barostat unwraps the molecules."""
        return True


@dataclass(frozen=True, kw_only=True)
class GHMCPlan(Plan):
    """The paper's scheme with the user's substeps. One step counts as `barostat_ticks` for a barostat's frequency."""

    substeps: int = 1
    barostat_ticks: int = 1

    @property
    def n_drifts(self) -> int:
        return self.substeps * self.drifts_per_substep

    @property
    def in_halves(self) -> bool:
        """Whether an HFH step takes two calls, HF and H. A program has room for one loop or projection of positions."""
        return self.splitting == "HFH" and (self.n_drifts > 1 or self.constrained or self.virtual_sites)

    @property
    def parts(self) -> str:
        return "HF" if self.in_halves else self.splitting

    @property
    def is_jittered(self) -> bool:
        """Whether a trajectory's time is random. One of whole half periods would never change that vibration."""
        return self.n_drifts > 1

    def calls_per_step(self, on_cpu: bool) -> int:
        """Return how often Python must call the program for one step."""
        calls_per_trajectory = self.n_drifts + 1 if self.pauses(on_cpu) else 1
        return calls_per_trajectory * (2 if self.in_halves else 1)


class UnadjustedPlan(GHMCPlan):
    """The same scheme with no test of H. It keeps no energy that could go stale, and rejects nothing."""

    FRESH_STARTS = Plan.FRESH_STARTS[:1]  # type: ignore[assignment]
    is_jittered = False

    def suffers_from_rounding(self, with_python: bool) -> bool:
        return False


class SelfTuningPlan(Plan):
    """FHF around a trajectory that covers many steps. The program chooses the number of its drifts."""

    _SECTIONS = (stored_layout.COMMON, stored_layout.SELF_TUNING)  # type: ignore[assignment]

    def suffers_from_rounding(self, with_python: bool) -> bool:
        return not with_python  # its step() wraps them again
