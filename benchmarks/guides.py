"""What add_guide gains over LangevinMiddleIntegrator at 1 fs, on expensive potentials from openmm-ml.

    python benchmarks/guides.py [dipeptide] [solvated] [tripeptide] [drug] [ani]

The measure is effective samples of the slowest torsion that was sampled. LangevinMiddle would need days for that, so
its correlation times come from runs on the guide, and only its cost from the true potential. Times are CPU times on
one thread. The cases take 15 minutes to 2 hours each, and can be resumed. "ani" needs torchani 2.2 from conda-forge.
"""

import os

os.environ.update({f"{library}_THREADS": "1" for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "OPENMM_CPU")})

import contextlib
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import mdtraj
import molecules
import numpy as np
import openmm
from common import BUILD, Results, simulation_of
from openmm import unit
from openmmml import MLPotential

import openmm_gke as gke
from openmm_gke import analysis, systems

NEW_LINE, PREPARED = "the new line", "with prepare_system"
INTERVALS_PER_REPORT = 4
TIMED_STEPS, SHORT_RUN = 40, 8000


def xtb():
    from tblite.ase import TBLite

    return TBLite(method="GFN2-xTB", verbosity=0)


def ani():
    """Built from the weights in the package, since torchani.models.ANI1x() would download them again."""
    import torchani
    from torchani import neurochem

    folder = Path(torchani.__file__).parent / "resources" / "ani-1x_8x"
    constants = neurochem.Constants(next(folder.glob("*.params")))
    networks = neurochem.load_model_ensemble(constants.species, str(folder / "train"), 8)
    self_energies = neurochem.load_sae(folder / "sae_linfit.dat")
    model = torchani.nn.Sequential(torchani.AEVComputer(**constants), networks, self_energies)
    return torchani.ase.Calculator(constants.species, model)


@dataclass(frozen=True)
class Case:
    """`lengths` are the picoseconds of the guided runs, and of those on the guide."""

    molecule: object
    calculator: object
    lengths: tuple[float, float]
    scripts: tuple[str, ...] = (NEW_LINE,)
    control_steps: tuple[float, ...] = (0.005, 0.0045, 0.004, 0.0035, 0.003, 0.0025)
    is_viscous: bool = False
    """Then the solute's masses do not set its correlation times, and the control's run gives the baseline's too."""


CASES = {
    "dipeptide": Case(systems.alanine_dipeptide, xtb, (2000, 1200), (NEW_LINE, PREPARED)),
    # Longer steps than 3 fs blow this molecule up in vacuum too, where that is quick to find.
    "solvated": Case(molecules.solvated_dipeptide, xtb, (4000, 3500), control_steps=(0.003, 0.0025), is_viscous=True),
    "tripeptide": Case(molecules.tripeptide, xtb, (4000, 3000)),
    "drug": Case(lambda: molecules.from_smiles(molecules.LIDOCAINE), xtb, (2000, 2000)),
    "ani": Case(systems.alanine_dipeptide, ani, (2000, 4000)),
}


class Counter:
    """Wraps an ASE calculator, and counts what OpenMM asks of it."""

    evaluations = 0

    def __init__(self, make):
        self._make, self._calculator = make, make()

    def __reduce__(self):
        return Counter, (self._make,)

    def get_potential_energy(self, atoms):
        Counter.evaluations += 1
        return self._calculator.get_potential_energy(atoms)

    def get_forces(self, atoms):
        return self._calculator.get_forces(atoms)


class Trial:
    """The runs for one case."""

    def __init__(self, name):
        self._case, self._guide = CASES[name], BUILD / f"guides-{name}.json"
        self._cheap = molecules.kept(BUILD / f"guides-{name}.pickle", self._case.molecule)
        self._solute = [atom for atom in self._cheap.topology.atoms() if atom.residue.name != "HOH"]
        self._platform = "Reference" if len(self._solute) == self._cheap.system.getNumParticles() else "CPU"
        self.torsions = molecules.rotatable_torsions(self._cheap.topology)

    def _model(self, with_guide=False, **options):
        cheap, potential, calculator = self._cheap, MLPotential("ase"), Counter(self._case.calculator)
        if self._platform == "Reference":
            system = potential.createSystem(cheap.topology, calculator=calculator)
        else:
            system = molecules.mixed_system(potential, cheap, self._solute, calculator)
        if with_guide:
            gke.add_guide(system, cheap.system, cheap.positions, load=self._guide, **options)
        return systems.Model(system, cheap.topology, cheap.positions)

    def _simulation(self, model, integrator):
        integrator.setRandomNumberSeed(1)
        return simulation_of(model, integrator, self._platform)

    def _angles(self, simulation):
        positions = simulation.context.getState(positions=True).getPositions(asNumpy=True)
        frame = mdtraj.Trajectory(positions.value_in_unit(unit.nanometer), None)
        return mdtraj.compute_dihedrals(frame, list(self.torsions.values()), periodic=False)[0]

    def _samples(self, angles):
        """Return, for each torsion, its slower of cosine and sine: effective samples, their error, and convergence."""
        found = {}
        for name, series in zip(self.torsions, np.transpose(angles[len(angles) // 20 :]), strict=True):
            both = [analysis.estimate(function(series)) for function in (np.cos, np.sin)]
            slower = min(both, key=lambda one: one.effective_samples)
            found[name] = [slower.effective_samples / 0.95, slower.relative_uncertainty, bool(slower.converged)]
        return found

    def fit(self):
        model, began = self._model(), time.process_time()
        report = gke.add_guide(model.system, self._cheap.system, model.positions, seed=1, progress=False)
        report.save(self._guide)
        names = ("evaluations", "error", "correction", "gain_per_evaluation", "gain_per_second")
        return {name: getattr(report, name) for name in names} | {"seconds": time.process_time() - began}

    def guided(self, prepare):
        """The script with the new line. LangevinMiddle on the true potential is timed in turn with it."""
        model, plain = self._model(with_guide=True, correction="test"), self._simulation(self._model(), middle(0.001))
        if prepare:
            gke.prepare_system(model.system)
        warm_up, run, baseline, angles = Cost(), Cost(), Cost(), []
        with warm_up.adding():
            simulation = self._warmed_up(model)
        integrator = simulation.integrator
        steps = INTERVALS_PER_REPORT * integrator.getInterval()
        reports, volumes = round(1000 * self._case.lengths[0] / steps), []
        for report in range(reports):
            with run.adding():
                simulation.step(steps)
            angles.append(self._angles(simulation))
            volumes.append(simulation.context.getState().getPeriodicBoxVolume().value_in_unit(unit.nanometer**3))
            if report % (reports // 10) == 0:
                with baseline.adding():
                    plain.step(TIMED_STEPS)
                baseline.steps += TIMED_STEPS
        return vars(run) | {
            "samples": self._samples(angles),
            "samples of the volume": analysis.estimate(volumes).effective_samples,
            "angles": np.degrees(angles).round().astype(int).tolist(),
            "warm-up": warm_up.evaluations,
            "acceptance": integrator.getStatistics().hamiltonian_acceptance,
            "inner step": integrator.getInnerStepSize().value_in_unit(unit.femtosecond),
            "interval": integrator.getInterval(),
            "evaluations of a step": baseline.evaluations / baseline.steps,
            "seconds of a step": baseline.seconds / baseline.steps,
        }

    def short_trajectories(self, with_guide):
        """Return the fs for each evaluation and the acceptance: with a slow correction, or with no guide."""
        model, cost = self._model(with_guide, correction="force"), Cost()
        simulation = self._warmed_up(model)
        with cost.adding():
            simulation.step(SHORT_RUN)
        return [SHORT_RUN / cost.evaluations, simulation.integrator.getStatistics().hamiltonian_acceptance]

    def _warmed_up(self, model):
        simulation = self._simulation(model, gke.ExactLangevinIntegrator(300, 1, 0.001, system=model.system))
        while not simulation.integrator.isWarmedUp():
            simulation.step(100)
        simulation.integrator.resetStatistics()
        return simulation

    def on_the_guide(self, step, hydrogen_mass=None):
        """Return LangevinMiddle's effective samples in each ps, or None if it blows up."""
        model, integrator = self._model(with_guide=True, correction="test"), middle(step)
        for index in reversed(range(model.system.getNumForces())):
            force = model.system.getForce(index)
            if isinstance(force, openmm.PythonForce) or "minus guide" in force.getName():
                model.system.removeForce(index)
        if hydrogen_mass:
            molecules.repartition(model, hydrogen_mass)
        simulation, angles, length = self._simulation(model, integrator), [], self._case.lengths[1]
        hottest = 4.5 * model.system.getNumParticles() * unit.MOLAR_GAS_CONSTANT_R * 300 * unit.kelvin  # 3 times usual
        try:
            for _ in range(round(length / step / 50)):
                simulation.step(50)
                angles.append(self._angles(simulation))
                # A guide's terms are bounded, so a run can blow up and stay finite.
                if not simulation.context.getState(energy=True).getKineticEnergy() < hottest:
                    return None
        except openmm.OpenMMException:
            return None
        return {name: [count / length, *rest] for name, (count, *rest) in self._samples(angles).items()}

    def control(self):
        """Heavy hydrogens, at the largest step that lasts the whole run."""
        for step in self._case.control_steps:
            if rates := self.on_the_guide(step, hydrogen_mass=3):
                return [step, rates]
        raise RuntimeError("the control blows up at every step")

    def baseline(self):
        if rates := self.on_the_guide(0.001):
            return rates
        raise RuntimeError("LangevinMiddle blows up on the guide at 1 fs")


class Cost:
    def __init__(self):
        self.evaluations = self.seconds = self.steps = 0

    @contextlib.contextmanager
    def adding(self):
        evaluations, began = Counter.evaluations, time.process_time()
        yield
        self.evaluations += Counter.evaluations - evaluations
        self.seconds += time.process_time() - began


def middle(step):
    return openmm.LangevinMiddleIntegrator(300, 1, step)


def describe(label, run, baseline, control):
    """Print the gains for each torsion, from the slowest under LangevinMiddle on."""
    print(
        f"  {label}: warm-up {run['warm-up']} evaluations, inner step {run['inner step']:.2f} fs, interval "
        f"{run['interval']}, acceptance {run['acceptance']:.2f}, a step of LangevinMiddle "
        f"{1000 * run['seconds of a step']:.0f} ms"
    )
    simulated = len(run["angles"]) * INTERVALS_PER_REPORT * run["interval"]
    print(f"    {simulated * run['acceptance'] / run['evaluations']:.0f} fs are accepted for each evaluation")
    if count := run["samples of the volume"]:
        print(f"    the volume: {run['evaluations'] / count:.0f} evaluations a sample")
    for name in sorted(baseline, key=lambda name: baseline[name][0]):
        (rate, error, converged), (count, our_error, we_converged) = baseline[name], run["samples"][name]
        steps, share = count / (0.001 * rate), np.hypot(error, our_error)  # those that LangevinMiddle would need
        per_evaluation = steps * run["evaluations of a step"] / run["evaluations"]
        per_second = steps * run["seconds of a step"] / run["seconds"]
        heavy = control[1][name][0] * control[0] / (0.001 * rate)
        print(
            f"    {name}: {1 / rate:.3g} ps a sample; {count:.0f} guided samples; gain {per_evaluation:.3g} for each "
            f"evaluation and {per_second:.3g} for each second, +- {100 * share:.0f}%; control {heavy:.2g}"
            + ("" if control[1][name][2] else " (not converged)")
            + ("" if converged and we_converged else "; not converged")
        )


def main(names):
    for name in names:
        case, results, trial = CASES[name], Results(f"guides-{name}"), Trial(name)
        print(f"{name}: {results.get('fit', trial.fit)}", flush=True)
        control = results.get("control", trial.control)
        baseline = control[1] if case.is_viscous else results.get("baseline", trial.baseline)
        print(f"  the control is stable at {1000 * control[0]:g} fs", flush=True)
        for label in case.scripts:
            describe(label, results.get(label, trial.guided, label == PREPARED), baseline, control)
        for label, with_guide in (("as a slow force", True), ("with no guide", False)) if name == "dipeptide" else ():
            span, acceptance = results.get(label, trial.short_trajectories, with_guide)
            print(f"  {label}: {span:.2f} fs for each evaluation, acceptance {acceptance:.2f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [name for name in CASES if name != "ani"])
