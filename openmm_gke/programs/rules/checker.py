"""A model of the rules that OpenMM does not enforce. A program that breaks one runs, and gives wrong numbers."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy

from .. import variables as var
from .steps import Kind, Step, names_in, sequences, walk

REFUSAL = "[openmm-gke] "
"""Starts the name of an output that does not exist, which the CPU platforms quote in an exception."""

_GENERATORS = ("gaussian", "uniform")
_FORCES = frozenset({"f", *(f"f{group}" for group in range(32))})
_ENERGIES = frozenset({"energy", *(f"energy{group}" for group in range(32))})
_KERNEL_BREAK = Step(Kind.IF, text="0 > 1")


@dataclass(frozen=True)
class Circumstances:
    """What the rules depend on, besides the steps."""

    global_variables: Sequence[str]
    per_dof_variables: Sequence[str]
    constrained: bool = False
    virtual_sites: bool = False
    checkpointed: bool = False
    optional_parameters: Sequence[str] = ()
    """Parameters of the Context that a global step may read, as 0 where they do not exist."""
    fresh_starts: Sequence[tuple[sympy.Symbol, int]] = ()
    """Each is a global and a value with which a call must use no force that OpenMM has kept from before."""


def violations(steps: Sequence[Step], kinetic_energy: str, where: Circumstances) -> list[str]:
    """Return a message for each rule that the program breaks."""
    found = [*_wrong_names(steps, kinetic_energy, where), *_miscounted_draws(steps), *_false_alternatives(steps)]
    if where.constrained:
        found += _held_back_writes(steps)
    for start in [{}, *(dict([start]) for start in where.fresh_starts)]:
        trace, outdated = _DeviceTrace(where), _ENERGIES | _FORCES if start else _ENERGIES
        trace.follow(steps, _Knowledge({var.on_cpu: 0, var.drift_index: 0, **start}, outdated))
        found += trace.found
    return list(dict.fromkeys(found))


def _wrong_names(steps: Sequence[Step], kinetic_energy: str, where: Circumstances) -> Iterator[str]:
    """Name each variable that a step cannot read or write. OpenMM would read it as 0."""
    numbers = {"dt", *where.global_variables}
    vectors = {"x", "v", *where.per_dof_variables}
    global_inputs = numbers | _ENERGIES | set(_GENERATORS)
    optional = set(where.optional_parameters)
    for step in walk(steps):
        is_per_dof = step.kind in (Kind.PER_DOF, Kind.SUM)
        if unknown := step.reads - (
            global_inputs | vectors | _FORCES | {"m"} if is_per_dof else global_inputs | optional
        ):
            yield f"`{step}` cannot read {', '.join(sorted(unknown))}"
        writable = vectors if step.kind is Kind.PER_DOF else numbers
        if step.target and step.target not in writable and not step.target.startswith(REFUSAL):
            yield f"`{step}` cannot write to {step.target}"
    # On a GPU this expression sees stale globals.
    if unknown := names_in(kinetic_energy) - {"v", "m", *where.per_dof_variables}:
        yield f"the kinetic energy cannot read {', '.join(sorted(unknown))}"


def _late_draws(sequence: Sequence[Step]) -> Iterator[tuple[int, str]]:
    """Yield the index of each step that draws after a gap in its kernel, and then take that step to start a kernel.

    A GPU merges adjacent per-DOF steps, up to a write to x. It fetches numbers for the steps that draw,
    but once a generator has been used it advances that generator's index at every step.
    """
    kernel: list[Step] = []
    for index, step in enumerate(sequence):
        for generator in _GENERATORS if step.kind is Kind.PER_DOF else ():
            draws = [generator in earlier.reads for earlier in kernel]
            if generator in step.reads and any(draws) and not draws[-1]:
                yield index, generator
                kernel = []
        kernel = [*kernel, step] if step.kind is Kind.PER_DOF and not step.writes_positions else []


def _miscounted_draws(steps: Sequence[Step]) -> Iterator[str]:
    """Name each step that would get wrong random numbers on a GPU."""
    for sequence in sequences(steps):
        for index, generator in _late_draws(sequence):
            yield f"a GPU reads `{generator}` past its buffer in `{sequence[index]}`"


def with_kernel_breaks(steps: Sequence[Step]) -> tuple[Step, ...]:
    """End a kernel wherever its random numbers would be miscounted."""
    breaks, result = dict(_late_draws(steps)), list[Step]()
    for index, step in enumerate(steps):
        step = replace(step, body=with_kernel_breaks(step.body))
        result += [_KERNEL_BREAK, step] if index in breaks else [step]
    return tuple(result)


def _held_back_writes(steps: Sequence[Step]) -> Iterator[str]:
    """Name each write to x that a GPU would hold back: one that is listed ahead of a projection, but not directly."""
    listed = list(walk(steps))
    last = max((index for index, step in enumerate(listed) if step.kind is Kind.CONSTRAIN_POSITIONS), default=0)
    projected = {
        id(step)
        for sequence in sequences(steps)
        for step, following in itertools.pairwise(sequence)
        if following.kind is Kind.CONSTRAIN_POSITIONS
    }
    for step in listed[:last]:
        if step.moves_atoms and id(step) not in projected:
            yield f"a GPU holds back `{step}` until a later projection, and the forces do not see it"


def _false_alternatives(steps: Sequence[Step]) -> Iterator[str]:
    """Name each block that changes the condition of its alternative. OpenMM has no `else`, so both could run."""
    for sequence in sequences(steps):
        for first, second in itertools.pairwise(sequence):
            if second.is_alternative and second.reads & {step.target for step in walk(first.body)}:
                yield f"`{first}` changes the condition of its alternative"


@dataclass(frozen=True)
class _Knowledge:
    """What holds at one point of a program, over all paths to it."""

    values: Mapping[sympy.Symbol, int]
    outdated: frozenset[str]
    """Forces and energies that OpenMM may hold from before this call."""
    sites_lag: bool = False

    def __or__(self, other: "_Knowledge") -> "_Knowledge":
        values = {name: value for name, value in self.values.items() if other.values.get(name) == value}
        return _Knowledge(values, self.outdated | other.outdated, self.sites_lag or other.sites_lag)


@dataclass
class _DeviceTrace:
    """Follows every path that a GPU can take through one call."""

    where: Circumstances
    found: list[str] = field(default_factory=list)

    def follow(self, steps: Sequence[Step], known: _Knowledge) -> _Knowledge:
        """Check `steps`, starting from what is `known`. Return what is known after them."""
        before_last = known
        for step in steps:
            entry, before_last = before_last if step.is_alternative else known, known
            self._check(step, entry)
            if step.kind is Kind.WHILE:
                once = self.follow(step.body, known)
                known = once | self.follow(step.body, known | once)
            elif step.kind is not Kind.IF:
                known = self._after(step, known)
            elif (verdict := self._verdict(step, entry)) is not sympy.false:
                inside = self.follow(step.body, entry)
                known = inside if verdict is sympy.true else inside | known
        return known

    @staticmethod
    def _verdict(step: Step, known: _Knowledge) -> sympy.Basic | None:
        values = {name: sympy.Integer(value) for name, value in known.values.items()}
        return None if step.condition is None else step.condition.xreplace(values)

    def _check(self, step: Step, known: _Knowledge) -> None:
        if step.reads & known.outdated:
            self.found.append(f"`{step}` may read what OpenMM cached before this call; write to x first")
        if known.sites_lag and step.reads & (_FORCES | _ENERGIES):
            self.found.append(f"`{step}` may see virtual sites that have not followed their atoms")
        if self.where.checkpointed and step.kind in (Kind.PER_DOF, Kind.SUM) and "uniform" in step.reads:
            self.found.append(f"`{step}` draws from `uniform`, whose state a GPU leaves out of checkpoints")

    def _after(self, step: Step, known: _Knowledge) -> _Knowledge:
        if step.kind is Kind.CONSTRAIN_POSITIONS:
            return replace(known, outdated=frozenset(), sites_lag=False)
        if step.writes_positions:
            lag = known.sites_lag or (self.where.virtual_sites and step.moves_atoms)
            return replace(known, outdated=frozenset(), sites_lag=lag)
        values = {name: value for name, value in known.values.items() if name.name != step.target}
        if step.kind is Kind.GLOBAL and step.text.isdigit():
            values[sympy.Symbol(step.target, real=True)] = int(step.text)
        return replace(known, values=values)
