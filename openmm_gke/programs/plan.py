"""How Python drives a program. The writer of the program and the integrator's step() both read this."""

from dataclasses import dataclass
from functools import cached_property

from sympy import Symbol

from . import exact_variables, levels
from . import variables as var
from .levels import Groups, Level, levels_of
from .variables import Trust

SPLITTINGS = ("FHF", "HFH", "FH", "HF")
SELF_TUNED = 0
"""As the number of substeps: the program chooses it, and each trajectory covers many steps."""

BETWEEN_CALLS: dict[Symbol, int] = {var.driver: Trust.UNDRIVEN, var.stale: 1, var.stage: 0, var.half: 0}
"""What step() leaves behind. Anything may change the energy before the next call, and that call may bypass Python."""


@dataclass(frozen=True)
class Plan:
    tested: bool
    splitting: str
    substeps: int
    constrained: bool
    virtual_sites: bool
    groups: Groups = ()
    barostat_turns: int = 1

    @cached_property
    def levels(self) -> list[Level]:
        return levels_of(self.groups)

    @property
    def drifts_per_substep(self) -> int:
        return max((count for _, count in self.groups), default=1)

    @property
    def drifts(self) -> int:
        """In one trajectory, or SELF_TUNED."""
        return self.substeps * self.drifts_per_substep

    @property
    def tunes_itself(self) -> bool:
        return self.substeps == SELF_TUNED

    @property
    def global_variables(self) -> list[Symbol]:
        return var.GLOBALS + exact_variables.GLOBALS * self.tunes_itself + levels.GLOBALS * bool(self.groups)

    @cached_property
    def index_of_global(self) -> dict[Symbol, int]:
        return {symbol: index for index, symbol in enumerate(self.global_variables)}

    @property
    def per_dof_variables(self) -> list[Symbol]:
        times = exact_variables.PER_DOF + [level.kick_time for level in self.levels]
        return var.PER_DOF + times * self.tunes_itself + levels.PER_DOF * bool(self.groups)

    @property
    def in_halves(self) -> bool:
        """A program has room for one loop or projection of positions, so HFH with those takes two calls: HF and H."""
        return self.splitting == "HFH" and (self.drifts > 1 or self.constrained or self.virtual_sites)

    @property
    def parts(self) -> str:
        """The moves of one call. A program that tunes itself is stored as "FH", and runs half of its F after H."""
        return "FHF" if self.tunes_itself else "HF" if self.in_halves else self.splitting

    @property
    def is_jittered(self) -> bool:
        """A trajectory that always lasts a whole number of half periods never changes that vibration's amplitude."""
        return self.tested and self.drifts > 1

    @property
    def restores_in_branch(self) -> bool:
        """With virtual sites the test is listed inside a loop, where one more branch delays the first step tenfold."""
        return not self.virtual_sites

    @property
    def copies_accepted_force(self) -> bool:
        """Otherwise OpenMM still holds it in the next step. It holds one group only, and none after a write to x."""
        return bool(self.groups) or not self.restores_in_branch

    @property
    def fresh_starts(self) -> list[dict[Symbol, int]]:
        """The calls before which anything may have changed the forces."""
        return [{var.driver: int(Trust.UNDRIVEN)}] + [{var.stale: 1}] * self.tested

    def pauses(self, on_host: bool) -> bool:
        """The host moves virtual sites only when a call ends, so there the program pauses after each drift."""
        return self.virtual_sites and on_host

    def calls_per_step(self, on_host: bool) -> int:
        """A program that tunes itself tells after this call how many more its pauses need."""
        calls_per_trajectory = self.drifts + 1 if self.pauses(on_host) else 1
        return calls_per_trajectory * (2 if self.in_halves else 1)
