"""What `sample_conformers` costs and finds, for docs/background/conformers.md. `crest` must be on the PATH.

    python benchmarks/conformers.py [acetamide] [methylcyclohexane] [lidocaine] [drugs] [large] [intervals] [dft]

acetamide          The time for its shares to ±0.03, against CREST's. Both use all cores.
methylcyclohexane  The share of the axial chair.
lidocaine          Whether two seeds agree, with a large budget and a small one.
drugs              Five molecules against CREST, each on one core. CREST needs over an hour for them.
large              Three molecules that are larger or more flexible than lidocaine.
intervals          How often the 95% intervals hold the shares of quadrature, for the tests' chain of five beads.
dft                Ethanol with PySCF.

Each part continues from build/conformers.jsonl.
"""

import os

os.environ.update({f"{library}_THREADS": "1" for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "OPENMM_CPU")})

import sys
import time

import crest
import numpy as np
import openmm
from common import BUILD, Results
from molecules import ACETAMIDE, LIDOCAINE, kept
from openmm import unit

import openmm_gke as gke
from openmm_gke._workers import ThisProcess, available_cores
from openmm_gke.conformers.compound import Compound
from openmm_gke.conformers.potentials import named_potential
from openmm_gke.conformers.sorting import Symmetries
from openmm_gke.molecules.geometry import torsion_angles, wrapped
from openmm_gke.systems import small_molecule

KT, BOHR = 2.494339, 0.0529177211  # kJ/mol and nm
AMIDE = (0, 1, 3, 5)  # of the acetamide: from the acetyl's methyl to the ethyl
NEAR = np.radians(30)
DRUGS = {
    "paracetamol": "CC(=O)Nc1ccc(O)cc1",
    "aspirin": "CC(=O)Oc1ccccc1C(=O)O",
    "piracetam": "NC(=O)CN1CCCC1=O",
    "metronidazole": "Cc1ncc([N+](=O)[O-])n1CCO",
    "amphetamine": "C[C@H](N)Cc1ccccc1",
}
LARGE = {
    "testosterone": "C[C@]12CC[C@H]3[C@@H](CCC4=CC(=O)CC[C@]34C)[C@@H]1CC[C@@H]2O",
    "atenolol": "CC(C)NC[C@H](O)COc1ccc(CC(N)=O)cc1",
    "trialanine": "CC(=O)N[C@@H](C)C(=O)N[C@@H](C)C(=O)N[C@@H](C)C(=O)NC",
}
RESULTS = Results("conformers")


def sampled(name, smiles, seed=1, potential=None, on_all_cores=False, **options):
    """Return the Ensemble, and the seconds that it took from the SMILES string on. On one core that is CPU time."""
    clock, options["executor"] = (time.perf_counter, None) if on_all_cores else (time.process_time, ThisProcess())

    def sample():
        began, build = clock(), potential or named_potential("GFN2-xTB", None)
        ensemble = gke.sample_conformers(build, small_molecule(smiles), seed=seed, progress=False, **options)
        return ensemble, clock() - began

    ensemble, seconds = kept(BUILD / f"conformers-{name}-{seed}.pickle", sample)
    print(f"\n{name}, seed {seed}, {len(ensemble.conformers[0].positions)} atoms, {seconds:.0f} s\n{ensemble}")
    return ensemble, seconds


def symmetries_of(smiles):
    return Symmetries(Compound.of(small_molecule(smiles)).flexibility)


def is_near_zero(frames):
    return np.cos(torsion_angles(np.asarray(frames), np.array([AMIDE])))[:, 0] > 0


def acetamide():
    theirs = RESULTS.get("crest acetamide", crest.search, ACETAMIDE, available_cores())
    print(
        f"CREST: {theirs['seconds']:.0f} s, {theirs['evaluations']} evaluations. Energies: {theirs['energies']}. "
        f"Whether the amide is near 0°: {is_near_zero(theirs['positions'])}"
    )
    for seed in (1, 2, 3):
        ensemble, seconds = sampled("acetamide", ACETAMIDE, seed, on_all_cores=True, tolerance=0.03)
        share = ensemble.average(is_near_zero(ensemble.trajectory.xyz))
        print(
            f"Near 0°: {share.mean:.3f} +- {share.stderr:.3f}. Evaluations for an independent sample: "
            f"{len(ensemble.weights) / share.effective_samples:.2f}. Time over CREST's: "
            f"{seconds / theirs['seconds']:.3f}"
        )


def methylcyclohexane():
    for seed in (1, 2):
        sampled("methylcyclohexane", "CC1CCCCC1", seed, budget=1000)


def lidocaine():
    for name, budget, tolerance in (("lidocaine", 5000, 0.03), ("rough lidocaine", 2000, 0.05)):
        compare(LIDOCAINE, [sampled(name, LIDOCAINE, seed, budget=budget, tolerance=tolerance)[0] for seed in (1, 2)])


def compare(smiles, ensembles):
    """Print the major shares of two Ensembles. Their frames are sorted together, so that a conformer is the same."""
    labels = symmetries_of(smiles).sort(np.concatenate([one.trajectory.xyz for one in ensembles])).conformers
    pairs = list(zip(ensembles, np.split(labels, [len(ensembles[0].weights)]), strict=True))
    largest = np.max([np.bincount(own, one.weights, labels.max() + 1) for one, own in pairs], axis=0)
    for label in np.argsort(-largest)[: np.count_nonzero(largest > 0.05)]:
        first, second = (one.average(own == label) for one, own in pairs)
        print(
            f"{first.mean:.3f} +- {first.stderr:.3f} and {second.mean:.3f} +- {second.stderr:.3f}: "
            f"{abs(first.mean - second.mean) / np.hypot(first.stderr, second.stderr):.1f} standard errors apart"
        )


def drugs():
    """A conformer of CREST's is missed if no frame has every angle near its own, under any symmetry."""
    for name, smiles in DRUGS.items():
        theirs = RESULTS.get(f"crest {name}", crest.search, smiles, 1)
        ensemble, seconds = sampled(name, smiles, tolerance=0.03)
        print(
            f"CREST: {theirs['evaluations']} evaluations, {theirs['cpu_seconds']:.0f} s, {len(theirs['energies'])} "
            f"conformers. Ours over CREST's: evaluations {ensemble.evaluations / theirs['evaluations']:.4f}, time "
            f"{seconds / theirs['cpu_seconds']:.3f}"
        )
        symmetries = symmetries_of(smiles)
        ours = symmetries.angles(ensemble.trajectory.xyz)
        for energy, angles in zip(theirs["energies"], symmetries.angles(np.array(theirs["positions"]))[0], strict=True):
            if energy < 2 * KT:
                is_near = (abs(wrapped(ours - angles)) < NEAR).all(axis=2).any(axis=0)
                print(
                    f"  {energy:.1f} kJ/mol, at {np.degrees(angles).round()}: {is_near.sum() or 'MISSED, with no'} "
                    f"frames near it, whose weight is {ensemble.weights[is_near].sum():.3f}"
                )


def large():
    for name, smiles in LARGE.items():
        sampled(name, smiles, tolerance=0.03)


def misses_of_the_beads(seed):
    """Return whether it is called converged, and each share's miss in standard errors. Half start in another well."""
    sys.path.append(str(BUILD.parent / "tests"))
    import beads

    start = beads.model_at(*[(180, 180), (0, 60)][seed % 2])
    ensemble = beads.sample(beads.true_system()[0], start, seed=seed, budget=500, chains=4)
    return ensemble.converged, [(one.share - beads.exact_share(one)) / one.stderr for one in ensemble.conformers]


def intervals(seeds=40):
    runs = [RESULTS.get(f"beads {seed}", misses_of_the_beads, seed) for seed in range(seeds)]
    for label, chosen in (("All", runs), ("Converged", [run for run in runs if run[0]])):
        covers = [abs(miss) < 1.96 for _, misses in chosen for miss in misses]
        print(f"{label}: {len(chosen)} runs, and {sum(covers)} of their {len(covers)} intervals hold the true share")


def pbe(model):
    """Return a System with PBE/def2-SVP from PySCF."""
    from pyscf import dft, gto

    system, numbers = openmm.System(), [atom.element.atomic_number for atom in model.topology.atoms()]
    for atom in model.topology.atoms():
        system.addParticle(atom.element.mass)

    def energy_and_forces(state):
        atoms = list(zip(numbers, state.getPositions(asNumpy=True).value_in_unit(unit.nanometer) / BOHR, strict=True))
        molecule = gto.M(atom=atoms, unit="Bohr", basis="def2-svp", charge=model.charge, verbose=0)
        method = dft.RKS(molecule, xc="pbe").density_fit().run(conv_tol=1e-7)
        if not method.converged:
            raise RuntimeError("the SCF has not converged")
        return crest.HARTREE * method.e_tot, -crest.HARTREE / BOHR * method.nuc_grad_method().kernel()

    system.addForce(openmm.PythonForce(energy_and_forces))
    return system


def dft():
    sampled("ethanol with PBE", "CCO", potential=pbe, budget=250)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("acetamide", "methylcyclohexane", "lidocaine", "drugs", "large", "intervals", "dft"):
        globals()[part]()
