"""Does another kinetic energy pay on alanine dipeptide? Usage: choose_energy.py [FORCE_EVALUATIONS]"""

import sys

import mdtraj

import openmm_gke as gke
from openmm_gke import analysis, kinetic, systems

peptide = systems.alanine_dipeptide()
hydrogens = mdtraj.Topology.from_openmm(peptide.topology).select("element H")
result = gke.compare(
    peptide,
    {
        "relativistic hydrogens": kinetic.ByAtoms([(hydrogens, kinetic.Relativistic(c=1))]),
        "hydrogen mass x 4": kinetic.ByAtoms([(hydrogens, kinetic.Custom("z^2/8"))]),
    },
    {"cos psi": analysis.dihedral([6, 7, 9, 16])},
    temperature=300,
    force_evaluations=int(sys.argv[1]) if len(sys.argv) > 1 else 500_000,
    tuning_budget=3,
)
print(result)
result.save("comparison")
