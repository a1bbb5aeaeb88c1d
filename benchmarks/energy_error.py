"""Ways to lower the energy error of a long trajectory: python benchmarks/energy_error.py (about 5 minutes)

All are applied to the same stretches of the Verlet scheme on small systems. The error's variance adds over atoms,
which gives the acceptance for a large system, and so the time that is simulated for each force evaluation.
"""

import itertools
import math

import loky
import numpy as np
import openmm
from common import SCRIPT, villin_in_vacuum, water

KT = 2.494339
STRETCHES, STEPS, LENGTH, SPACING = 5, 640, 160, 32
LARGE = 8867  # atoms
WINDOW, WINDOW_SPACING = 4, 4
# The system, its Ewald tolerance, the step in fs, and the number of its atoms that the large system holds.
CASES = [("water", 5e-4, 3, LARGE), ("water", 1e-4, 3, LARGE), ("water", 1e-4, 5, 1038), ("villin", None, 3, 2500)]


def sine_ramp(evaluations=20):
    """The two-stage scheme, whose step grows from 0.55 and whose coefficient b from 0.1932 to Verlet's."""
    weights = [0.0]
    for w in np.sin(np.pi * (np.arange(0, evaluations, 2) + 1) / (2 * evaluations)):
        step, b = 0.55 + 0.45 * w, 0.1932 + 0.0568 * w
        weights[-1] += 2 * b * step
        weights += [step, (2 - 4 * b) * step, step, 2 * b * step]
    return weights


# Kick, drift, ..., kick, from a trajectory's start to where the Verlet scheme takes over.
ENDS = {
    "Verlet": [0],
    "a sine ramp over 20 evaluations": sine_ramp(),
    "processed by a commutator": [0.25, -0.25, -0.25, 0.25, 0],
    "a fitted ramp of 1": [0.3052, 0.7467, 0.4415],
    "a fitted ramp of 2": [0.2255, 0.6003, 0.8299, 0.9438, 0.4887],
    "a fitted ramp of 3": [0.1807, 0.5008, 0.7305, 0.872, 0.949, 0.9847, 0.4974],
}


class Flow:
    """RATTLE with any weights."""

    def __init__(self, model, step_size):
        self.step_size, self.integrator = step_size, openmm.CustomIntegrator(step_size)
        it = self.integrator
        it.setConstraintTolerance(1e-6)
        for name in ("before", "drift", "after"):
            it.addGlobalVariable(name, 0)
        it.addPerDofVariable("x1", 0)
        it.addComputePerDof("v", "v + before*dt*f/m")
        it.addComputePerDof("x1", "x")
        it.addComputePerDof("x", "x + drift*dt*v")
        it.addConstrainPositions()
        it.addComputePerDof("v", "(x - x1)/(drift*dt) + after*dt*f/m")
        it.addConstrainVelocities()
        self.context = openmm.Context(model.system, it, openmm.Platform.getPlatform("CPU"), {"Threads": "1"})
        self.context.setPositions(model.positions)

    def follow(self, weights, repeats=1):
        for _, index in itertools.product(range(repeats), range(1, len(weights), 2)):
            values = weights[0] * (index == 1), *weights[index : index + 2]
            for variable, value in enumerate(values):
                self.integrator.setGlobalVariable(variable, value)
            self.integrator.step(1)

    def energy_beyond(self, end=(0,), sign=1):
        """Return H/kT after leaving through `end`, forwards or backwards in time. The state is kept."""
        state = self.context.getState(positions=True, velocities=True)
        self.follow([sign * weight for weight in end[::-1]])
        beyond = self.context.getState(energy=True)
        self.context.setState(state)
        return (beyond.getPotentialEnergy() + beyond.getKineticEnergy())._value / KT


def measure(name, tolerance, femtoseconds, atoms):
    model = water(**SCRIPT, ewaldErrorTolerance=tolerance) if name == "water" else villin_in_vacuum()
    flow, size = Flow(model, femtoseconds / 1000), model.system.getNumParticles()
    errors, fine, lag = {name: [] for name in (*ENDS, "two-stage")}, [], LENGTH // SPACING
    for stretch in range(STRETCHES):
        flow.context.setVelocitiesToTemperature(300, stretch + 1)
        energies = []
        for _ in range(STEPS // SPACING):
            flow.follow([0.3864, 1, 1.2272, 1, 0.3864], SPACING // 2)
            energies.append(flow.energy_beyond())
        errors["two-stage"] += list(np.subtract(energies[lag:], energies[:-lag]))
        flow.context.setVelocitiesToTemperature(300, stretch + 101)
        ends, series = {name: [] for name in ENDS}, []
        for step in range(0, STEPS, WINDOW_SPACING):
            flow.follow([0.5, 1, 0.5], WINDOW_SPACING)
            series.append(flow.energy_beyond(ENDS["a fitted ramp of 1"]))
            for label, end in ENDS.items() if step % SPACING == 0 else ():
                ends[label].append([flow.energy_beyond(end, sign) for sign in (-1, 1)])
        for label, values in ends.items():
            errors[label] += list(np.array(values)[lag:, 1] - np.array(values)[:-lag, 0])
        fine.append(np.sqrt(atoms / size) * (series - np.mean(series)))
    lines = [f"{name}, tolerance {tolerance}, {femtoseconds} fs: variance per 1,000 atoms; progress for {atoms} atoms"]
    for label, values in errors.items():
        variance, drifts = np.mean(np.square(values)) / size, ENDS.get(label, [0])[1::2]
        pace = (LENGTH + 2 * sum(drifts)) / (LENGTH + 2 * len(drifts) + 1)
        lines.append(f"  {label}: {1000 * variance:.3f}; {pace * math.erfc(math.sqrt(variance * atoms / 8)):.2f}")
    return "\n".join(lines + [f"  {label}: {value:.2f}" for label, value in _with_more_states(np.array(fine))])


def _with_more_states(energies):
    """Yield the progress of methods that look at several states, each reached through the ramp of 1."""
    weights, lag = np.exp(-energies), LENGTH // WINDOW_SPACING

    def accepted(start, end):
        return np.minimum(start, end).sum() / ((start + end).sum() / 2)

    yield "one state at each end", accepted(weights[:, :-lag], weights[:, lag:]) * LENGTH / (LENGTH + 1)
    windows = np.lib.stride_tricks.sliding_window_view(weights, WINDOW, axis=1).sum(axis=-1)
    cost = LENGTH + (WINDOW - 1) * WINDOW_SPACING + 2 * WINDOW
    yield f"windows of {WINDOW} states", accepted(windows[:, :-lag], windows[:, lag:]) * LENGTH / cost
    start, first, second = weights[:, : -2 * lag], weights[:, lag:-lag], weights[:, 2 * lag :]
    once = accepted(start, first)
    twice = once + np.maximum(np.minimum(start, second) - first, 0).sum() / ((start + second).sum() / 2)
    yield "one extra chance", (once + 2 * (twice - once)) / (2 - once) * LENGTH / (LENGTH + 1)


if __name__ == "__main__":
    with loky.ProcessPoolExecutor(2, env={"OPENMM_CPU_THREADS": "1"}) as pool:
        for text in pool.map(measure, *zip(*CASES, strict=True)):
            print(text, flush=True)
