"""Every program obeys OpenMM's rules, and the checker rejects those that do not. No device is needed."""

import itertools

import numpy as np
import openmm
import pytest
from energies import CASES
from helpers import ENERGY, EXACT, GHMC, LANGEVIN, oscillators, with_rigid_bodies
from hypothesis import given
from hypothesis import strategies as st
from released import build, stored, variable_names

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.programs import metropolis, variables
from openmm_gke.programs.plan import SPLITTINGS
from openmm_gke.programs.rules import drift_loop, program
from openmm_gke.programs.rules.checker import Circumstances, violations, with_kernel_breaks
from openmm_gke.programs.rules.steps import Kind, Step, read_steps

SHAPES = [CASES[name].energy for name in CASES if name not in ("U4", "quintic")]
COMPONENTS = st.sampled_from([None, ENERGY, kinetic.DoubleWell()])
ENERGIES = st.sampled_from(SHAPES) | st.builds(kinetic.PerAxis, COMPONENTS, COMPONENTS, st.just(ENERGY) | COMPONENTS)
UPDATES = st.sampled_from(["auto", "hmc", "mala"])


def broken_rules(integrator, **where):
    """Check the program as OpenMM holds it."""
    circumstances = Circumstances(*variable_names(integrator), optional_parameters=["AndersenTemperature"], **where)
    return violations(read_steps(integrator), integrator.getKineticEnergyExpression(), circumstances)


def of_kernels(found):
    """The rules on paths need the conditions of blocks, which the text does not give."""
    return [
        message for message in found if "past its buffer" in message or "holds back" in message or "cannot" in message
    ]


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@pytest.mark.parametrize("constraints", ["none", "weak", "strong"])
@pytest.mark.one_case_in(3)
@given(
    kind=st.sampled_from([GHMC, LANGEVIN, EXACT]),
    energies=st.lists(ENERGIES, min_size=0, max_size=2),
    splitting=st.sampled_from(SPLITTINGS),
    update=UPDATES,
    substeps=st.integers(1, 5),
    has_site=st.booleans(),
)
def test_every_integrators_program_obeys_the_rules(constraints, kind, energies, splitting, update, substeps, has_site):
    system = oscillators()
    if constraints != "none":
        with_rigid_bodies(system)
    if constraints == "strong":
        system.addConstraint(6, system.addParticle(50), 1)
    if has_site:
        system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    modes = kinetic.AlongModes(kinetic.center_of_mass_directions(system.getNumParticles(), [0], [1, 0, 0]), ENERGY)
    energy = kinetic.ByAtoms([([atom], shape) for atom, shape in enumerate(energies)]) if energies else modes
    scheme = () if kind is EXACT else (splitting, update, substeps)
    integrator = kind(300, 1, 0.1, system, energy, *scheme)  # raises if a rule is broken
    assert not of_kernels(broken_rules(integrator, constrained=constraints != "none"))
    text = stored("exact/integrator.xml" if kind is EXACT else "default/integrator.xml").decode()
    released = variable_names(openmm.XmlSerializer.deserialize(text))
    assert [names[: len(old)] for names, old in zip(variable_names(integrator), released, strict=True)] == list(
        released
    )
    assert sum(map(len, variable_names(integrator))) == sum(map(len, released)) + 2 * (not energies)


@pytest.mark.extended
@given(energy=ENERGIES, splitting=st.sampled_from(SPLITTINGS), update=UPDATES, dimension=st.integers(1, 3))
def test_every_program_of_walkers_obeys_the_rules(energy, splitting, update, dimension):
    walkers = gke.Walkers("x^2", 120, 1, 0.1, energy, splitting=splitting, momentum_update=update)
    batch, _ = walkers._start(np.zeros(dimension), 0, 1, (), 1)
    assert not broken_rules(batch._template)


def test_the_released_walkers_are_rejected_for_their_random_numbers():
    (message,) = broken_rules(openmm.XmlSerializer.deserialize(stored("walkers.xml").decode()))
    assert "reads `uniform` past its buffer" in message


@pytest.mark.parametrize(("name", "is_faulty"), [("sites", True), ("constraints", False)])
def test_the_released_program_with_sites_and_constraints_is_rejected_for_its_held_back_write(name, is_faulty):
    integrator = openmm.XmlSerializer.deserialize(stored(f"{name}/integrator.xml").decode())
    found = of_kernels(broken_rules(integrator, constrained=True))
    assert ["holds back `x[:] =" in message for message in found] == [True] * is_faulty


def reads_past_a_buffer(steps):
    """Count as OpenMM's kernels do: a generator's index advances at every step from its first use."""
    for is_kernel, kernel in itertools.groupby(steps, lambda step: step.kind is Kind.PER_DOF):
        texts = [step.text for step in kernel]
        for generator in ("gaussian", "uniform") if is_kernel else ():
            uses = [index for index, text in enumerate(texts) if generator in text]
            if uses and uses[-1] - uses[0] >= len(uses):
                return True
    return False


@given(st.lists(st.sampled_from(["gaussian", "uniform", "gaussian + uniform", "1"]), max_size=8))
def test_the_rule_on_random_numbers_agrees_with_counting_them(texts):
    steps = [Step(Kind.PER_DOF, "v", text) for text in texts]
    assert bool(violations(steps, "0", Circumstances([], []))) == reads_past_a_buffer(steps)
    assert not reads_past_a_buffer(with_kernel_breaks(steps))


@pytest.mark.parametrize(
    ("name", "owner", "attribute", "fault", "cause"),
    [
        ("default", program.Program, "discard_cache", lambda self: None, "`gke_energy0 = energy` may read what OpenMM"),
        ("unadjusted", program.Program, "discard_cache", lambda self: None, "may read what OpenMM cached"),
        ("sites", drift_loop, "_leaves_sites_behind", lambda steps: False, "virtual sites that have not followed"),
        ("mala-hf", variables, "ON_CPU", variables.on_cpu >= 0, "leaves out of checkpoints"),
        (
            "constraints",
            metropolis.MetropolisTest,
            "_count",
            lambda self: self._program.constrain_positions(),
            "holds back",
        ),
    ],
)
def test_a_writer_that_forgets_a_rule_is_stopped(name, owner, attribute, fault, cause, monkeypatch):
    monkeypatch.setattr(owner, attribute, fault)
    with pytest.raises(ValueError, match=cause):
        build(name)
