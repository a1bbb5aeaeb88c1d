"""Write SymPy expressions into a CustomIntegrator, with the checks that OpenMM leaves out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import openmm
import sympy

from .._formulas.printer import free_names, to_openmm

_GLOBAL_INPUTS = {"dt", "energy", "gaussian", "uniform"}
_PER_DOF_INPUTS = {"x", "v", "f", "m"}
_RANDOM = {"gaussian", "uniform"}


class Program:
    """Adds steps to `integrator`. OpenMM reads an undefined name as 0; this raises instead."""

    def __init__(
        self,
        integrator: openmm.CustomIntegrator,
        global_variables: Iterable[sympy.Symbol],
        per_dof_variables: Iterable[sympy.Symbol],
    ) -> None:
        self._integrator = integrator
        self._globals = [symbol.name for symbol in global_variables]
        self._per_dof = [symbol.name for symbol in per_dof_variables]
        for name in self._globals:
            integrator.addGlobalVariable(name, 0)
        for name in self._per_dof:
            integrator.addPerDofVariable(name, 0)
        self._draws: list[bool] = []  # for each per-DOF step of the kernel that is being written

    def set_global(self, target: sympy.Symbol, value: sympy.Expr | float) -> None:
        self._draws.clear()
        self._integrator.addComputeGlobal(self._target(target, [*self._globals, "dt"]), self._text(value))

    def add_to(self, target: sympy.Symbol, value: sympy.Expr | float) -> None:
        self.set_global(target, target + value)

    def set_per_dof(self, target: sympy.Symbol, value: sympy.Expr | float) -> None:
        draws = bool(free_names(sympy.S(value)) & _RANDOM)
        if draws and any(self._draws) and not self._draws[-1]:
            # A GPU merges adjacent steps into one kernel, and miscounts the random numbers of
            # [draws, does not, draws]. A global step ends the kernel.
            self._integrator.addComputeGlobal(self._globals[0], self._globals[0])
            self._draws.clear()
        self._draws.append(draws)
        name = self._target(target, [*self._per_dof, "x", "v"])
        self._integrator.addComputePerDof(name, self._text(value, per_dof=True))

    def set_sum(self, target: sympy.Symbol, value: sympy.Expr | float) -> None:
        self._draws.clear()
        self._integrator.addComputeSum(self._target(target, self._globals), self._text(value, per_dof=True))

    def set_kinetic_energy(self, value: sympy.Expr) -> None:
        # On a GPU this expression sees stale globals.
        self._integrator.setKineticEnergyExpression(_checked_text(value, {*self._per_dof, "v", "m"}))

    def constrain_positions(self) -> None:
        self._draws.clear()
        self._integrator.addConstrainPositions()

    def constrain_velocities(self) -> None:
        self._draws.clear()
        self._integrator.addConstrainVelocities()

    def update_context(self) -> None:
        self._draws.clear()
        self._integrator.addUpdateContextState()

    def fail_on_host(self, message: str) -> None:
        """Raise `message` on CPU and Reference, which quote the name of an unknown output. A GPU goes on."""
        self._integrator.addComputePerDof(f"[openmm-gke] {message}", "0")

    @contextmanager
    def when(self, condition: sympy.Rel | None) -> Iterator[None]:
        """Run the enclosed steps if `condition` holds, and always if it is None."""
        if condition is not None:
            self._integrator.beginIfBlock(self._condition(condition))
        yield
        if condition is not None:
            self._end_block()

    @contextmanager
    def repeat_while(self, condition: sympy.Rel) -> Iterator[None]:
        self._integrator.beginWhileBlock(self._condition(condition))
        yield
        self._end_block()

    def _end_block(self) -> None:
        self._draws.clear()
        self._integrator.endBlock()

    def _condition(self, condition: sympy.Rel) -> str:
        self._draws.clear()
        operator = "=" if condition.rel_op == "==" else condition.rel_op
        return f"{self._text(condition.lhs)} {operator} {self._text(condition.rhs)}"

    def _text(self, value: sympy.Expr | float, per_dof: bool = False) -> str:
        known = {*self._globals, *_GLOBAL_INPUTS}
        return _checked_text(sympy.S(value), known | {*self._per_dof, *_PER_DOF_INPUTS} if per_dof else known)

    @staticmethod
    def _target(symbol: sympy.Symbol, allowed: list[str]) -> str:
        if symbol.name not in allowed:
            raise ValueError(f"this step cannot write to {symbol.name}")
        return str(symbol.name)


def _checked_text(value: sympy.Expr, known: set[str]) -> str:
    if unknown := free_names(value) - known:
        raise ValueError(f"this step cannot read {', '.join(sorted(unknown))}")
    return to_openmm(value)


def listing(integrator: openmm.CustomIntegrator) -> str:
    """Return the steps of `integrator`, one on each line."""
    kinds = openmm.CustomIntegrator
    forms = {
        kinds.ComputeGlobal: "{0} = {1}",
        kinds.ComputePerDof: "{0}[:] = {1}",
        kinds.ComputeSum: "{0} = sum of {1}",
        kinds.ConstrainPositions: "constrain positions",
        kinds.ConstrainVelocities: "constrain velocities",
        kinds.UpdateContextState: "let the Forces update the Context",
        kinds.IfBlockStart: "if {1}:",
        kinds.WhileBlockStart: "while {1}:",
    }
    lines, depth = [], 0
    for index in range(integrator.getNumComputations()):
        kind, target, expression = integrator.getComputationStep(index)
        if kind == kinds.BlockEnd:
            depth -= 1
            continue
        lines.append("    " * depth + forms[kind].format(target, expression))
        depth += kind in (kinds.IfBlockStart, kinds.WhileBlockStart)
    return "\n".join(lines)
