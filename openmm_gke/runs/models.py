"""From a command's settings to the Model that it simulates."""

from collections.abc import Callable

import openmm
from openmm import unit

from .._progress import working
from ..systems import Model, load, prepare_system, small_molecule
from ..systems.minimize import relaxed
from .catalogue import BUILTINS
from .settings import FILE_OPTIONS, Settings, is_earlier_run, is_small_molecule

NO_BAROSTAT = "none"


@working("building the System")
def build_model(settings: Settings, note: Callable, seed: int = 0, groups: bool | None = False) -> Model:
    """A user's structure still needs `ready`. `seed` is the barostat's. `note` and `groups` serve `prepare_system`."""
    options = settings.options
    if builtin := BUILTINS.get(settings.system):
        model = builtin.build(**options)
    elif is_small_molecule(settings.system):
        model = small_molecule(settings.system)
    else:
        model = load(settings.system, **{name.removesuffix("_xml"): options.get(name) for name in FILE_OPTIONS})
    _with_barostat(model.system, settings.pressure, settings.temperature, seed)
    if settings.prepare:
        chosen = {"hydrogens": "hydrogen_mass" not in options, "ewald": "ewald_tolerance" not in options}
        note(prepare_system(model.system, force_groups=groups, **chosen))
    return model


def will_minimize(settings: Settings) -> bool:
    is_settled = settings.system in BUILTINS or is_earlier_run(settings.options.get("coordinates", settings.system))
    return not is_settled if settings.minimize is None else settings.minimize


@working("relaxing the structure")
def ready(settings: Settings, model: Model) -> Model:
    is_ready = settings.system in BUILTINS and not will_minimize(settings)
    return model if is_ready else relaxed(model, will_minimize(settings))


def _with_barostat(system: openmm.System, pressure: float | str | None, temperature: float, seed: int) -> None:
    """Set the pressure (bar) if it is given. Bring any barostat to the run's temperature and seed."""
    found = [index for index, force in enumerate(system.getForces()) if "Barostat" in type(force).__name__]
    if pressure is not None and pressure != NO_BAROSTAT:
        if not system.usesPeriodicBoundaryConditions():
            raise ValueError("pressure needs a periodic system")
        if any(not isinstance(system.getForce(index), openmm.MonteCarloBarostat) for index in found):
            raise ValueError("the System has a barostat of another kind already; leave pressure= out")
        if not found:
            found.append(system.addForce(openmm.MonteCarloBarostat(1, temperature)))
        system.getForce(found[0]).setDefaultPressure(pressure * unit.bar)
    for index in reversed(found):
        system.getForce(index).setDefaultTemperature(temperature)
        system.getForce(index).setRandomNumberSeed(seed)
        if pressure == NO_BAROSTAT:
            system.removeForce(index)
