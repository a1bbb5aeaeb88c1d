"""The recorder completes a program, and refuses one that OpenMM would misread."""

import numpy as np
import openmm
import pytest
from helpers import oscillators, read, simulate

from openmm_gke.programs.rules.checker import Circumstances
from openmm_gke.programs.rules.program import Program
from openmm_gke.programs.variables import gaussian, uniform, v, variable

KNOWN, A, B, C = map(variable, ("known", "a", "b", "c"))


def emitted(record, scratch=()):
    program = Program(Circumstances([KNOWN.name], [A.name, B.name, C.name]), scratch_vectors=scratch)
    record(program)
    integrator = openmm.CustomIntegrator(1)
    program.emit(integrator)
    return integrator


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (lambda program: program.set_per_dof(v, KNOWN + variable("typo")), "cannot read gke_typo"),
        (lambda program: program.set_global(KNOWN, A), "cannot read gke_a"),
        (lambda program: program.set_kinetic_energy(KNOWN * v**2), "cannot read gke_known"),
        (lambda program: program.set_sum(A, v), "cannot write"),
        (lambda program: program.set_per_dof(v, program.vector("the noise")), "noise is read before it is written"),
    ],
)
def test_names_that_openmm_would_read_as_zero_are_refused(record, cause):
    with pytest.raises(ValueError, match=cause):
        emitted(record)


@pytest.mark.parametrize(
    "values", [(gaussian, A, gaussian), (uniform + gaussian, gaussian, uniform)], ids=["gaussian", "uniform"]
)
@pytest.mark.extended
def test_draws_around_another_step_stay_independent_on_a_gpu(values):
    def record(program):
        for target, value in zip((A, B, C), values, strict=True):
            program.set_per_dof(target, value)

    integrator = emitted(record)
    simulation, draws = simulate(oscillators(), integrator, "OpenCL-mixed"), []
    for _ in range(20):
        simulation.step(1)
        draws += [integrator.getPerDofVariableByName(symbol.name) for symbol in (A, C)]
    assert len(np.unique(draws)) == np.size(draws)


def test_a_role_from_before_a_loop_keeps_its_slot_through_every_pass():
    def record(program):
        step = program.vector("the step")
        program.set_per_dof(step, 1)
        with program.repeat(3):
            program.set_per_dof(v, v + step)
            copy = program.vector("a copy")
            program.set_per_dof(copy, 10 * v)
            program.set_per_dof(C, copy)

    def with_counter(slots):
        program = Program(Circumstances([KNOWN.name], [C.name]), [KNOWN], slots)
        record(program)
        integrator = openmm.CustomIntegrator(1)
        program.emit(integrator)
        return simulate(oscillators(), integrator)

    simulation = with_counter([A, B])
    simulation.step(1)
    assert (read(simulation.context)[1] == 3).all()
    with pytest.raises(ValueError, match="no variable is free for a copy: gke_a holds the step"):
        with_counter([A])


def test_variables_that_read_each_other_are_written_together():
    def record(program):
        program.set_together({A: 1 + B, B: 10 + A})

    simulation = simulate(oscillators(), emitted(record, [variable("spare")]))
    simulation.step(2)
    assert [simulation.integrator.getPerDofVariableByName(symbol.name)[0].x for symbol in (A, B)] == [11, 11]


def test_an_alternative_whose_condition_the_first_block_changes_is_refused():
    def record(program):
        with program.when(KNOWN > 0):
            program.set_global(KNOWN, 0)
        with program.otherwise():
            program.set_per_dof(v, 0)

    with pytest.raises(ValueError, match="changes the condition of its alternative"):
        emitted(record)
