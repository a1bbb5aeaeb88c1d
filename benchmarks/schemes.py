"""The trial of schemes for long trajectories, on rigid water: python benchmarks/schemes.py

Each is a bare CustomIntegrator, since the library keeps only the winners. The score is diffusion
per force evaluation, relative to LangevinMiddleIntegrator at 2 fs.
"""

import math

import openmm
from common import diffusion, water, water_oxygens

KT = 2.494339
EVALUATIONS, PER_FRAME, PER_ROUND = 15_360, 192, 8


def two_stage(b):
    return [b, 1 - 2 * b, b], [0.5, 0.5]


SCHEMES = {
    "Verlet": ([0.5, 0.5], [1]),
    "two-stage": two_stage(0.1932),
    "two-stage, b = 0.2118": two_stage(0.21178),
    "three-stage": ([0.1188801, 0.3811199, 0.3811199, 0.1188801], [0.296195, 0.40761, 0.296195]),
}
TRIALS = [  # scheme, fs per evaluation, substeps, options
    ("Verlet", 2.6, 48, {}), ("two-stage", 2.6, 48, {}), ("three-stage", 2.6, 48, {}),
    ("two-stage", 3.2, 192, {}), ("two-stage, b = 0.2118", 3.2, 192, {}), ("three-stage", 3.2, 192, {}),
    ("two-stage", 2.6, 48, {"jitter": 0.1}), ("two-stage", 2.6, 48, {"inner_updates": True}),
    ("two-stage", 2.6, 16, {}), ("two-stage", 2.6, 16, {"neal": 0.03}),
    ("two-stage", 3.2, 48, {}), ("two-stage", 3.2, 48, {"neal": 0.05}),
]  # fmt: skip


def trial_integrator(scheme, inner_step, substeps, jitter=0.0, inner_updates=False, neal=0.0):
    kicks, drifts = SCHEMES[scheme]
    it = openmm.CustomIntegrator(inner_step * substeps)
    it.setConstraintTolerance(1e-6)
    for name in ("error", "kinetic", "accept", "turn", "h", "level"):
        it.addGlobalVariable(name, 0.3)
    for name in ("x0", "v0", "x1"):
        it.addPerDofVariable(name, 0)

    def refresh(time):
        it.addComputePerDof("v", f"{math.exp(-time)}*v + sqrt({(1 - math.exp(-2 * time)) * KT}/m)*gaussian")
        it.addConstrainVelocities()

    def add_kinetic(sign):
        it.addComputeSum("kinetic", "m*v*v/2")
        it.addComputeGlobal("error", f"error {sign} kinetic")

    def one_step():
        for kick, drift in zip(kicks, drifts, strict=False):
            it.addComputePerDof("v", f"v + {kick}*h*f/m")
            it.addComputePerDof("x", f"x + {drift}*h*v")
            it.addComputePerDof("x1", "x")
            it.addConstrainPositions()
            it.addComputePerDof("v", f"v + (x - x1)/({drift}*h)")
        it.addComputePerDof("v", f"v + {kicks[-1]}*h*f/m")

    if not inner_updates:
        refresh(inner_step * substeps / 2)
    it.addComputeGlobal("h", f"{inner_step * len(drifts)}*(1 + {jitter}*(2*uniform - 1))")
    it.addComputePerDof("x0", "x")
    it.addComputePerDof("v0", "v")
    it.addComputeGlobal("error", "-energy")
    add_kinetic("-")
    it.addComputeGlobal("turn", "0")
    it.beginWhileBlock(f"turn < {substeps // len(drifts) // 4}")
    for index in range(4):
        if inner_updates and index == 2:
            it.addConstrainVelocities()
            add_kinetic("+")
            refresh(4 * inner_step * len(drifts))
            add_kinetic("-")
        one_step()
    it.addComputeGlobal("turn", "turn + 1")
    it.endBlock()
    it.addConstrainVelocities()
    add_kinetic("+")
    it.addComputeGlobal("error", f"(error + energy)/{KT}")
    it.addComputeGlobal("level", f"s - 2*floor((s + 1)/2); s = level + {neal}" if neal else "uniform")
    it.addComputeGlobal("accept", "step(exp(-error) - abs(level))")
    it.addComputeGlobal("level", "select(accept, level*exp(error), level)")
    it.beginIfBlock("accept = 0")
    it.addComputePerDof("x", "x0")
    it.addComputePerDof("v", "-v0")
    it.endBlock()
    if not inner_updates:
        refresh(inner_step * substeps / 2)
    return it


def score(model, integrator, substeps):
    context = openmm.Context(model.system, integrator, openmm.Platform.getPlatform("CPU"))
    context.setPositions(model.positions)
    context.setVelocitiesToTemperature(300)
    rounds = range(EVALUATIONS // (PER_FRAME * PER_ROUND))
    return sum(
        diffusion(lambda: integrator.step(PER_FRAME // substeps), context, water_oxygens(model), PER_ROUND)[0]
        for _ in rounds
    )


if __name__ == "__main__":
    model = water()
    baseline = score(model, openmm.LangevinMiddleIntegrator(300, 1, 0.002), 1)
    for scheme, femtoseconds, substeps, options in TRIALS:
        result = score(model, trial_integrator(scheme, femtoseconds / 1000, substeps, **options), substeps)
        print(f"{scheme}, {substeps} x {femtoseconds} fs {options or ''}: {result / baseline:.2f}", flush=True)
