"""Gives each scratch role a variable, so that two roles that are alive together never share one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from .steps import Kind, Step, walk


@dataclass(frozen=True)
class Role:
    """A temporary value, such as the noise of one update. `purpose` names it in an error."""

    purpose: str
    slots: tuple[str, ...]
    """The variables that could hold it."""


def assign_slots(steps: Sequence[Step], roles: Mapping[str, Role]) -> dict[str, str]:
    """Return a variable for each role. A step may write to the variable of a role that it reads for the last time."""
    lives, slots = _lives(steps, roles), dict[str, str]()
    for name, (birth, _) in lives.items():
        taken = {slot: other for other, slot in slots.items() if lives[other][1] > birth}
        free = [slot for slot in roles[name].slots if slot not in taken]
        if not free:
            holders = ", ".join(f"{slot} holds {roles[taken[slot]].purpose}" for slot in roles[name].slots)
            raise ValueError(f"no variable is free for {roles[name].purpose}: {holders}")
        slots[name] = free[0]
    return slots


def _lives(steps: Sequence[Step], roles: Mapping[str, Role]) -> dict[str, tuple[int, float]]:
    """Return where each role is first written and last needed, in the order of birth."""
    lives: dict[str, tuple[int, float]] = {}
    loops = []
    for index, step in enumerate(walk(steps)):
        if step.kind in (Kind.WHILE, Kind.DRIFT_LOOP):
            loops.append((index, index + sum(1 for _ in walk(step.body))))
        if unborn := (step.reads & roles.keys()) - lives.keys():
            raise ValueError(f"{roles[min(unborn)].purpose} is read before it is written")
        for name in (step.reads | {step.target}) & roles.keys():
            birth, death = lives.get(name, (index, index))
            # A value from before a loop must last through every pass of it.
            ends = [end + 0.5 for start, end in loops if birth < start <= index <= end]
            lives[name] = (birth, max(death, index, *ends))
    return lives


def renamed(steps: Iterable[Step], slots: Mapping[str, str]) -> tuple[Step, ...]:
    """Return `steps` with each role replaced by its variable."""

    def rename(text: str) -> str:
        return re.sub(r"\w+", lambda word: slots.get(word[0], word[0]), text)

    return tuple(
        replace(step, target=rename(step.target), text=rename(step.text), body=renamed(step.body, slots))
        for step in steps
    )
