"""Errors that both Python's step() and a program without it can give."""

BLOW_UP = (
    "the simulation has blown up. Minimize the energy first or reduce the step size, and restart from a saved state. "
    "GHMCIntegrator rejects such steps instead"
)
ANDERSEN_THERMOSTAT = (
    "the System has an AndersenThermostat, whose temperature this integrator would ignore; remove it. openmmtools "
    "adds one to the integrator of a stored IntegratorMove; use openmm_gke.mcmc.GHMCMove instead"
)
