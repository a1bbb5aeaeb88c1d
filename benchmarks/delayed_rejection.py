"""Retuning against delayed rejection (arXiv:2406.02741): python benchmarks/delayed_rejection.py (about 5 minutes)

Delayed rejection never adapts. It follows a rejected trajectory with one at half the step, and so on. Each case
gives it the fewest stages that serve. Both methods start from the same tuned step, and run the same kind of
trajectory from fresh momenta.
"""

import warnings
from unittest import mock

import numpy as np
import openmm
from common import SCRIPT, simulation_of, water
from openmm import app

import openmm_gke as gke
from openmm_gke.programs.stages import TUNED

STEPS, TRAJECTORIES = 50, 300


class DelayedRejection:
    def __init__(self, model, platform, inner_step, stages):
        with (
            mock.patch("openmm_gke.programs.metropolis.metropolis", lambda error, coin: 1 + 0 * coin),
            mock.patch("openmm_gke.programs.metropolis._JITTER", 0),
        ):
            self.integrator = gke.ExactLangevinIntegrator(300, 0, 0.002, model.system)
        self.stages = stages
        self.integrator.setGlobalVariableByName("gke_trials", TUNED)
        self.context = simulation_of(model, self.integrator, platform).context
        self.inner_step, self.evaluations, self.rng = inner_step, 0, np.random.default_rng(1)

    def read(self):
        state = self.context.getState(positions=True, velocities=True)
        return state.getPositions(asNumpy=True)._value, state.getVelocities(asNumpy=True)._value

    def proposals(self, x, v):
        """Yield each stage's end and its acceptance probability, which depends on the earlier stages from both ends."""
        unaccepted = 1.0
        for stage in range(self.stages):
            self.context.setPositions(x)
            self.context.setVelocities(v)
            self.integrator.setGlobalVariableByName("gke_inner_step", self.inner_step / 2**stage)
            self.integrator.step(STEPS)
            self.evaluations += self.integrator.getSubsteps() + 1
            (end, velocities), error = self.read(), self.integrator.getGlobalVariableByName("gke_error")
            ratio = np.exp(-error) / unaccepted if abs(error) < 50 else float(-1e30 < error < 0)
            ghosts = self.proposals(end, -velocities)
            for _ in range(stage):
                ratio *= ratio and 1 - next(ghosts)[1]
            yield end, min(1, ratio)
            unaccepted *= 1 - min(1, ratio)

    def moves(self):
        gke.draw_momenta(self.context, int(self.rng.integers(1, 2**31)))
        x, v = self.read()
        end = next((end for end, chance in self.proposals(x, v) if self.rng.random() < chance), None)
        self.context.setPositions(x if end is None else end)
        return end is not None


def peptide():
    model, window = gke.systems.alanine_dipeptide(constraints=app.HBonds), openmm.CustomBondForce("k*(r - 0.5)^2")
    window.addGlobalParameter("k", 5000)
    window.addBond(1, 18, [])
    model.system.addForce(window)
    return model


def compare(label, model, platform, stages, **parameters):
    integrator = gke.ExactLangevinIntegrator(300, 100, 0.002, model.system)
    integrator.setRandomNumberSeed(1)
    integrator.setInterval(250)  # the high friction is only to renew the momenta between proposals
    simulation = simulation_of(model, integrator, platform)
    simulation.step(30 * 250)
    other = DelayedRejection(model, platform, integrator.getInnerStepSize()._value, stages)
    for name, value in parameters.items():
        for context in (simulation.context, other.context):
            context.setParameter(name, value)
    simulation.step(1500)
    integrator.resetStatistics()
    for _ in range(TRAJECTORIES):
        simulation.step(STEPS)
    ours = integrator.getStatistics().hamiltonian_accepted / (TRAJECTORIES * (integrator.getSubsteps() + 1))
    other.context.setPositions(simulation.context.getState(positions=True).getPositions())
    with mock.patch("openmm_gke.integrators.driving.recovery.recover_if_needed", lambda *_: False):
        theirs = sum(other.moves() for _ in range(TRAJECTORIES)) / other.evaluations
    print(f"{label}: accepted trajectories per evaluation, delayed rejection / retuning: {theirs / ours:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compare("water, unchanged", water(steps=200, **SCRIPT), "CPU", 2)
    compare("alanine dipeptide, unchanged", peptide(), "Reference", 2)
    compare("alanine dipeptide, a stiff restraint", peptide(), "Reference", 4, k=2e6)
