"""When the rounds of jumps take place. No state has a say in that, and each schedule is as likely as its reverse.

So steps with jumps are still their own reverse, which switching moves rely on.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

from ...programs import variables as var
from ...programs.plan import GHMCPlan
from ..link.binding import Binding
from .driver import Segment
from .exact_segments import run_off_the_clock
from .jump_rounds import jump, jump_in_stages, learnt_strategy

_STAGES_FOR_A_ROUND = 1 / 3  # that is due. They then add about a third to the steps on a guide
_EVALUATIONS_OF_A_ROUND = 2  # of the expensive groups, unless the program keeps their energy


def _most_rounds(binding: Binding) -> float:
    """Return the rounds for each proposal that add one expensive evaluation to it."""
    jumping = binding.jumping
    return 1 / _EVALUATIONS_OF_A_ROUND if jumping.expensive_groups and not jumping.keeps_expensive_energy else 1


class JumpsBesideTrajectories:
    """At most one round for each trajectory. A coin decides whether those of one call come before or after theirs."""

    def __init__(self, binding: Binding) -> None:
        self._binding, self._steps_in_an_inner_one = binding, binding.variables[var.inner_step] / binding.step_size
        self._strategy = learnt_strategy(binding, self._move)
        self._rng = binding.jump_memory.generator()
        self._comes_first = self._rng.random() < 1 / 2

    def _move(self, inner_steps: int) -> None:
        run_off_the_clock(self._binding, max(1, round(inner_steps * self._steps_in_an_inner_one)))

    @contextmanager
    def around(self, length: int) -> Iterator[None]:
        """Run the round that goes with the enclosed trajectory of `length` steps."""
        if self._comes_first:
            self._jump(length)
        yield
        if not self._comes_first:
            self._jump(length)

    def _jump(self, length: int) -> None:
        """A short trajectory gets a round only by chance, and a long one gets a larger round, or on a guide several."""
        due = length / self._steps_in_an_inner_one / self._strategy.spacing
        chance = min(due, _most_rounds(self._binding))
        stages = math.floor(_STAGES_FOR_A_ROUND * due) if self._binding.jumping.keeps_expensive_energy else 0
        if stages > 1:
            jump_in_stages(self._binding, self._strategy.attempts, stages, self._move, self._rng)
        elif self._rng.random() < chance:
            jump(self._binding, round(self._strategy.attempts * due / chance), self._rng)


class JumpsBetweenSteps:
    """The schedule of one call of GHMCIntegrator: rounds come at random times, each at the nearest end of a step."""

    def __init__(self, binding: Binding) -> None:
        plan = cast(GHMCPlan, binding.description.plan)
        inner_steps = plan.substeps * plan.splitting.count("H")
        strategy = learnt_strategy(binding, lambda count: Segment(binding, math.ceil(count / inner_steps)).run())
        due = inner_steps / strategy.spacing
        self._binding, self._rng = binding, binding.jump_memory.generator()
        self._rate = min(due, _most_rounds(binding))
        self._attempts = round(strategy.attempts * due / self._rate)
        self._wait = self._rng.exponential() / self._rate  # in steps. It has no memory, so each call can draw it anew

    def advance(self, left: int, run: Callable[[int], int]) -> int:
        """Let `run` take some of the steps that are `left`, with the rounds around them. Return how many it took."""
        self._jump_until(1 / 2)
        taken = run(min(left, math.floor(self._wait + 1 / 2)))
        self._wait -= taken
        if taken == left:
            self._jump_until(0)
        return taken

    def _jump_until(self, time: float) -> None:
        while self._wait < time:
            jump(self._binding, self._attempts, self._rng)
            self._wait += self._rng.exponential() / self._rate
