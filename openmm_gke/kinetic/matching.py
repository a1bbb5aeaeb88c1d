"""The fair control for a shape: the quadratic energy with its effective mass."""

from .base import KineticEnergy, SingleShape
from .composite import ByAtoms, PerAxis
from .custom import Custom
from .elementary import Quadratic
from .modes import AlongModes


def is_only_masses(energy: KineticEnergy) -> bool:
    return all(shape.is_a_mass for shape in energy._shape_counts())


def matched_quadratic(energy: KineticEnergy, kT: float) -> KineticEnergy:
    """Replace each shape by ⟨u″⟩·z²/2, axis by axis.

    Friction acts on ∇U. So at the same `frictionCoeff` the control's momenta relax ⟨u″⟩ times as fast as with the
    plain quadratic energy, as the shape's do.

    >>> from openmm_gke.kinetic import LogCosh
    >>> matched_quadratic(LogCosh(1), 2.5)
    Custom(formula='0.5*z^2/2')
    """
    if isinstance(energy, ByAtoms):
        return ByAtoms([(atoms, matched_quadratic(part, kT)) for atoms, part in energy._selections])
    if isinstance(energy, PerAxis):
        return PerAxis(*(matched_quadratic(part, kT) for part in energy._energies.values()))
    if isinstance(energy, AlongModes):
        return AlongModes(energy._directions, matched_quadratic(energy._energy, kT))
    assert isinstance(energy, SingleShape)
    shape = energy._shape
    curvatures = [f"{curvature:.3g}" for curvature in shape.mean_curvatures(shape.beta(kT))]
    parts = [Quadratic() if curvature == "1" else Custom(f"{curvature}*z^2/2") for curvature in curvatures]
    return parts[0] if shape.dimension != 2 and len(set(curvatures)) == 1 else PerAxis(*parts)
