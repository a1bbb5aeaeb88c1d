"""Parallel tempering of a peptide with openmmtools: python replica_exchange.py [ITERATIONS]

Run it again to resume from exchange.nc and add as many iterations.
"""

import sys
from pathlib import Path

from openmm import app, unit
from openmmtools import multistate, states

from openmm_gke import systems
from openmm_gke.mcmc import GHMCMove

iterations = int(sys.argv[1]) if sys.argv[1:] else 100

if Path("exchange.nc").exists():
    sampler = multistate.ReplicaExchangeSampler.from_storage("exchange.nc")
    sampler.extend(iterations)
else:
    peptide = systems.alanine_dipeptide(constraints=app.HBonds)
    ladder = [states.ThermodynamicState(peptide.system, kelvin * unit.kelvin) for kelvin in (300, 380, 480)]
    move = GHMCMove(timestep=50 * 2 * unit.femtoseconds, collision_rate=1 / unit.picosecond, n_steps=10, substeps=50)
    sampler = multistate.ReplicaExchangeSampler(
        mcmc_moves=move, number_of_iterations=iterations, online_analysis_interval=None
    )
    reporter = multistate.MultiStateReporter("exchange.nc", checkpoint_interval=1)
    sampler.create(ladder, states.SamplerState(peptide.positions), reporter)
    sampler.run()

for state, move in zip((300, 380, 480), sampler.mcmc_moves, strict=True):
    print(f"{state} K: {move.fraction_accepted:.0%} of the trajectories accepted")
