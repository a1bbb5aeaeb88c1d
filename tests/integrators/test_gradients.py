"""A PythonForce whose forces are not those of its energy is named, since a Metropolis test would cancel it."""

import gc

import numpy as np
import openmm
import pytest
from helpers import EXACT, GHMC, LANGEVIN, TEMPERATURE, oscillators, potential_energy, read, simulate

from openmm_gke.integrators.gradients import gradient_complaint


def spring(energy=lambda value: value, forces=lambda value: value):
    def compute(state):
        x = state.getPositions(asNumpy=True)._value * state.getParameters()["weight"]
        return energy(float(np.sum(x**2) / 2)), forces(-x * state.getParameters()["weight"])

    force = openmm.PythonForce(compute, {"weight": 0})
    force.setName("the model")
    return force


def run(kind, force, platform="Reference", groups=None):
    system = oscillators()
    system.addForce(force)
    simulation = simulate(system, kind(TEMPERATURE, 1, 0.1, system), platform)
    simulation.context.setParameter("weight", 0.3)
    if groups:
        simulation.integrator.setIntegrationForceGroups(groups)
    simulation.step(750 if kind is EXACT else 300)
    return simulation


FAULTS = {
    "no energy": {"energy": lambda value: 0.0},
    "an energy in kcal/mol": {"energy": lambda value: value / 4.184},
    "the gradient for the forces": {"forces": np.negative},
}


@pytest.mark.parametrize(("kind", "platform"), [(EXACT, "CPU"), (GHMC, "Reference"), (GHMC, "OpenCL-mixed")])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_gradient_is_named_once_although_it_shares_its_force_group(fault, kind, platform):
    with pytest.warns(UserWarning, match=r"the model \(Force 1 .* not minus the gradient.*no test") as caught:
        run(kind, spring(**FAULTS[fault]), platform)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error:.*gradient")
@pytest.mark.parametrize(
    "energy",
    [lambda value: value, lambda value: float(np.float32(value - 1e6)), lambda value: value + 0.1 * (value // 0.5)],
    ids=["exact", "rounded", "with jumps"],
)
def test_a_true_gradient_draws_no_warning(energy):
    assert run(EXACT, spring(energy)).integrator.isWarmedUp()


@pytest.mark.parametrize(("scale", "is_named"), [(1, False), (0.5, True)])
def test_a_virtual_site_such_as_a_link_atom_follows_the_move_of_the_check(scale, is_named):
    system, force = oscillators([2.0, 2.0]), spring(energy=lambda value: scale * value)
    system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.7, 0.3))
    force.setParticles([2])
    system.addForce(force)
    context = simulate(system, openmm.VerletIntegrator(1), positions=np.eye(3)).context
    context.setParameter("weight", 3)
    context.computeVirtualSites()
    assert bool(gradient_complaint(context)) == is_named


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_wrong_gradient_that_meets_no_metropolis_test_draws_no_warning():
    run(LANGEVIN, spring(**FAULTS["no energy"]))
    unused = spring(**FAULTS["no energy"])
    unused.setForceGroup(1)
    run(GHMC, unused, groups={0})


def test_the_gradient_check_leaves_the_run_and_the_force_as_they_were(request):
    checked = run(GHMC, spring())
    gc.collect()
    request.getfixturevalue("unchecked_gradients")
    unchecked = run(GHMC, spring())
    assert np.array_equal(read(checked.context), read(unchecked.context))
    checked.context.reinitialize(preserveState=True)
    assert potential_energy(checked.context) == potential_energy(unchecked.context)
