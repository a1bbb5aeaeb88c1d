"""The paper's double wells (section 4.2), and the kinetic energies it compares on them."""

import numpy as np
import openmm
from openmm import unit

from .._arguments import finite
from ..kinetic import Custom, KineticEnergy, PerAxis, PowerLaw, Quadratic
from .model import Model, particle_topology

POTENTIAL_1D = "(x^2 - 1)^2"


def potential_2d(w: float = 1.0, x: str = "x", y: str = "y") -> str:
    return (
        f"(4*(({finite('w', w)!r}) - {x}^2 - {y}^2)^2 + 10*({x}^2 - 2)^2"
        f" + (({x} + {y})^2 - 1)^2 + (({x} - {y})^2 - 1)^2)/6"
    )


def double_well_1d() -> Model:
    """Return one particle of mass 1 at x = 1 in V = (x² − 1)². It is free along y and z."""
    return _one_particle(POTENTIAL_1D)


def double_well_2d(w: float = 1.0) -> Model:
    """Return one particle of mass 1 at (1, 0) in the paper's potential. It is free along z.

    V = [4(w − x² − y²)² + 10(x² − 2)² + ((x + y)² − 1)² + ((x − y)² − 1)²]/6.

    Parameters
    ----------
    w
        The parameter of that formula, in nm².
    """
    return _one_particle(potential_2d(w))


def _one_particle(potential: str) -> Model:
    # A free axis is integrated without error, so it cannot add to the rejection rate. A restraint would.
    system, force = openmm.System(), openmm.CustomExternalForce(potential)
    force.addParticle(system.addParticle(1.0), [])
    system.addForce(force)
    return Model(system, particle_topology(1, "DWL"), np.array([[1.0, 0.0, 0.0]]) * unit.nanometer)


def paper_kinetic_energy(name: str, w: float = 1.0) -> KineticEnergy:
    """Return the paper's "U1" to "U5" for the 2D double well. They are quadratic along z.

    U1 is quadratic, U2 and U3 are power laws with exponents 5 and 5/4, U4 is the potential itself,
    and U5 is a double well along x. Their energy scale is 1 kJ/mol at every temperature.

    Parameters
    ----------
    name
        "U1" to "U5".
    w
        That of `double_well_2d`. Only U4 depends on it.

    Examples
    --------
    >>> float(paper_kinetic_energy("U5").value([1, 0, 0]))
    0.0
    """
    match name:
        case "U1":
            return Quadratic()
        case "U2" | "U3":
            power = PowerLaw(5 if name == "U2" else 1.25, energy_scale=1)
            return PerAxis(x=power, y=power)
        case "U4":
            return Custom(potential_2d(w, "zx", "zy") + " + zz^2/2", energy_scale=1)
        case "U5":
            # 1/(|z − 1|⁻² + |z + 1|⁻²), in a form that is defined at z = ±1.
            return PerAxis(x=Custom("(z^2 - 1)^2/(2*(z^2 + 1))", energy_scale=1))
    raise ValueError(f"name must be one of U1, U2, U3, U4, U5, got {name!r}")
