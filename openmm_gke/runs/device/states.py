"""Checks that what a device remembers between steps belongs to the present positions."""

import pickle
import subprocess
import sys
from collections.abc import Callable

import numpy as np
import openmm
from openmm import app

from ..._arguments import as_array
from ..._states import energy_of, positions_of
from ...integrators import GHMCIntegrator
from ...kinetic import ByAtoms, Relativistic
from ...programs import variables as var
from ...systems import wca_fluid
from .laws import oscillators
from .trial import KT, TEMPERATURE, Device, Outcome, Skipped

_PATIENCE = 45  # seconds, nearly all of them for compiling
_MINIMIZE = """
import pickle, sys, openmm
device, system, positions = pickle.load(sys.stdin.buffer)
openmm.LocalEnergyMinimizer.minimize(device.start(system, positions, openmm.LangevinMiddleIntegrator(1, 1, 1)))
"""


def _energy_error(context: openmm.Context) -> float:
    """Compare the device's energy, and the one in the last test, with a new evaluation on the Reference platform."""
    judge = openmm.Context(context.getSystem(), openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    judge.setPositions(positions_of(context))
    judge.computeVirtualSites()
    remembered = context.getIntegrator().getGlobalVariableByName(var.start_energy.name)
    return float(np.abs(np.array([energy_of(context), remembered]) - energy_of(judge)).max())


def _reordering(device: Device) -> Outcome:
    """A GPU keeps a neighbour list above 3,000 particles, and sorts the atoms anew within 250 steps."""
    fluid, limit = wca_fluid(3200, 0.3, epsilon=KT, mass=KT), 0.1  # thermal speeds, which are 1 nm/ps
    energy = ByAtoms([(range(0, 3200, 2), Relativistic(limit))])
    integrator = GHMCIntegrator(TEMPERATURE, 1, 0.004, fluid.system, energy)
    context = device.start(fluid.system, as_array(fluid.positions), integrator)
    integrator.step(260)
    before = positions_of(context)
    integrator.step(10)
    speeds = np.abs(positions_of(context) - before) / 0.04
    error, acceptance = _energy_error(context), integrator.getStatistics().hamiltonian_acceptance
    keeps_energies = speeds[::2].max() < 1.05 * limit < speeds[1::2].mean()
    detail = f"{acceptance:.0%} accepted, energy off by {error:.2g} kJ/mol"
    return Outcome.of(
        error < 0.2 and acceptance > 0.8 and keeps_energies,
        detail if keeps_energies else f"{detail}, atoms swapped their energies",
    )


def _failed_solver(device: Device) -> Outcome:
    """One fast hydrogen defeats SETTLE. A neighbour list that is built at that proposal must not outlast it."""
    force_field, box = app.ForceField("tip4pew.xml"), app.Modeller(app.Topology(), [])
    box.addSolvent(force_field, model="tip4pew", boxSize=openmm.Vec3(3.05, 3.05, 3.05))
    system = force_field.createSystem(box.topology, nonbondedMethod=app.CutoffPeriodic, nonbondedCutoff=0.6)
    integrator = GHMCIntegrator(TEMPERATURE, 1, 0.002, system)
    context = device.start(system, as_array(box.positions), integrator)
    context.applyConstraints(1e-7)
    start, errors = positions_of(context), []
    velocities = np.tile([2.5, 0.0, 0.0], (len(start), 1))
    velocities[401] = [0, 90, 90]
    for shift in np.linspace(0, 0.04, 9):  # so that the list falls due during one of the proposals
        context.setPositions(start + np.array([shift, 0, 0]))
        context.setVelocities(velocities)
        integrator.step(1)
        errors.append(_energy_error(context))
    rejected, error = integrator.getStatistics().nonfinite_proposals, np.max(errors)
    return Outcome.of(rejected == 9 and error < 1, f"{rejected} of 9 rejected, energy off by {error:.2g} kJ/mol")


def _minimizing(device: Device) -> Outcome:
    system, positions = oscillators()
    job = pickle.dumps((device, system, positions + 1))
    try:
        subprocess.run([sys.executable, "-c", _MINIMIZE], input=job, capture_output=True, check=True, timeout=_PATIENCE)
    except subprocess.SubprocessError:
        raise Skipped("OpenMM's minimizer crashes or hangs on this device, with OpenMM's own integrator too") from None
    integrator = GHMCIntegrator(TEMPERATURE, 0, 0.01, system)
    context = device.start(system, positions + 1, integrator)
    integrator.step(3)
    openmm.LocalEnergyMinimizer.minimize(context)
    integrator.step(1)
    error = abs(integrator.getGlobalVariableByName(var.energy_error.name))
    return Outcome.of(error < 0.1, f"the next test saw an energy error of {error:.2g} kT")


CHECKS: dict[str, Callable[[Device], Outcome]] = {
    "3,200 periodic atoms: neighbour list and reordering": _reordering,
    "4-site water after a failed constraint solver": _failed_solver,
    "minimizing between steps": _minimizing,
}
