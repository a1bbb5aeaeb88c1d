"""What every kinetic energy offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from openmm import unit

from .._arguments import Amount, Array, generator, integer, positive, thermal_energy
from .._on_demand import Axes
from .layout import Layout
from .shape import Shape


class KineticEnergy(ABC):
    """A kinetic energy U = ε·Σ u(z), where z = p/√(mε) and ε is kT unless `energy_scale` fixes it.

    Use it for type checks. To define a new energy, use `Custom`.
    """

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that rebuild this energy, as plain data and other energies."""

    @abstractmethod
    def _place(self, layout: Layout, atoms: Array) -> None:
        """Put this energy on `atoms`."""

    def _layout(self, masses: Array) -> Layout:
        layout = Layout.quadratic(len(masses))
        self._place(layout, np.arange(len(masses)))
        return layout

    def _layout_for(self, z: ArrayLike) -> tuple[Layout, Array]:
        points = np.asarray(z, dtype=float)
        if points.ndim == 0 or points.shape[-1] != 3:
            raise ValueError(f"{self!r} needs z of shape (..., 3), got shape {points.shape}")
        points = points.reshape(-1, 3)
        return self._layout(np.ones(len(points))), points

    def value(self, z: ArrayLike) -> Array:
        """Return u for each particle, in units of ε.

        Parameters
        ----------
        z
            Reduced momenta p/√(mε), of shape (particles, 3).
        """
        layout, points = self._layout_for(z)
        return layout.value(points).sum(axis=-1).reshape(np.shape(z)[:-1])

    def gradient(self, z: ArrayLike) -> Array:
        """Return ∇u, with the shape of z.

        Parameters
        ----------
        z
            Reduced momenta p/√(mε), of shape (particles, 3).
        """
        layout, points = self._layout_for(z)
        return layout.gradient(points).reshape(np.shape(z))

    def sample(self, n_particles: int, temperature: Amount | None = None, seed: int | None = None) -> Array:
        """Draw reduced momenta exactly from exp(−U/kT).

        Parameters
        ----------
        n_particles
            The number of particles.
        temperature
            In kelvin. It matters, and is required, only where `energy_scale` is fixed.
        seed
            For the random numbers. By default they differ in every call.

        Returns
        -------
        numpy.ndarray
            z = p/√(mε), of shape (n_particles, 3).
        """
        layout = self._layout(np.ones(integer("n_particles", n_particles)))
        kT = self._thermal_energy(temperature, layout.special_shapes, "sample")
        return layout.sample(kT, generator(seed))

    def effective_mass(self, temperature: Amount | None = None) -> float:
        """Return 1/⟨u″⟩: the factor on the mass that gives the quadratic energy the same mean squared speed.

        With several shapes, ⟨u″⟩ is the mean over the components that do not stay quadratic.

        Parameters
        ----------
        temperature
            In kelvin. It matters, and is required, only where `energy_scale` is fixed.

        Examples
        --------
        >>> from openmm_gke.kinetic import LogCosh
        >>> round(LogCosh(1).effective_mass(), 3)
        2.0
        """
        counts = self._shape_counts()
        kT = self._thermal_energy(temperature, counts, "effective_mass")
        total = sum(count * shape.mean_curvatures(shape.beta(kT)).mean() for shape, count in counts.items())
        return float(counts.total() / total) if counts else 1.0

    def _shape_counts(self) -> Counter[Shape]:
        """Return the number of components under each shape that is not quadratic, for one particle."""
        layout = self._layout(np.ones(1))
        return Counter(layout.shapes[index] for index in layout.shape_indices.ravel() if index)

    def _thermal_energy(self, temperature: Amount | None, shapes: Collection[Shape], method: str) -> float:
        if temperature is None and any(shape.energy_scale for shape in shapes):
            raise ValueError(f"{self!r} has a fixed energy_scale, so {method}() needs a temperature")
        kT = 1.0 if temperature is None else thermal_energy(temperature)
        check_integrable(shapes, kT)
        return kT

    def _curves(self) -> list[tuple[str, Shape]]:
        shapes = self._layout(np.ones(1)).special_shapes or Layout.quadratic(1).shapes
        return [(repr(self), shapes[0])]

    def plot(self, ax: Axes | None = None, *, gradient: bool = False, z_max: float = 3.0) -> Axes:
        """Plot u along one axis of z.

        Parameters
        ----------
        ax
            Matplotlib's axes to draw on. The default is the current ones.
        gradient
            Plot the derivative of u instead.
        z_max
            The plot runs from −z_max to z_max.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.gca()
        z = np.linspace(-z_max, z_max, 601)
        for label, shape in self._curves():
            points = z[:, None] * np.eye(shape.dimension)[0]
            ax.plot(z, shape.gradient(points)[:, 0] if gradient else shape.value(points), label=label)
        ax.set(xlabel="z", ylabel="du/dz" if gradient else "u")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(repr(self))


class SingleShape(KineticEnergy):
    """An energy that puts one formula on every component or on every particle."""

    def __init__(self, formula: Any, dimension: int, scale: Amount | None, /, **parameters: Any) -> None:
        if scale is not None:
            scale = parameters["energy_scale"] = positive("energy_scale", scale, unit.kilojoule_per_mole)
        self._shape = Shape(formula, dimension, scale)
        self._parameters = parameters

    def _arguments(self) -> dict[str, Any]:
        return dict(self._parameters)

    def _place(self, layout: Layout, atoms: Array) -> None:
        layout.assign(self._shape, atoms)

    def value(self, z: ArrayLike) -> Array:
        """Return u in units of ε: for each element or, if u joins components, for each row.

        Parameters
        ----------
        z
            Reduced momenta p/√(mε): any array for an energy of one component, else rows of 3 components.
        """
        if self._shape.dimension > 1:
            return super().value(z)
        return self._shape.value(np.asarray(z, dtype=float)[..., None])

    def gradient(self, z: ArrayLike) -> Array:
        """Return ∇u, with the shape of z.

        Parameters
        ----------
        z
            Reduced momenta p/√(mε): any array for an energy of one component, else rows of 3 components.
        """
        if self._shape.dimension > 1:
            return super().gradient(z)
        return self._shape.gradient(np.asarray(z, dtype=float)[..., None])[..., 0]


def component_shape(name: str, energy: KineticEnergy) -> Shape:
    """Return the formula of an energy that must act on a single component."""
    if not isinstance(energy, SingleShape) or energy._shape.dimension > 1:
        raise ValueError(f"{name} must be a kinetic energy of one component, such as PowerLaw(4); got {energy!r}")
    return energy._shape


def check_integrable(shapes: Iterable[Shape], kT: float) -> None:
    """Refuse a temperature at which a slowly growing energy with a fixed scale has no distribution."""
    for shape in shapes:
        if shape.energy_scale and not is_integrable(shape.beta(kT) * shape.landscape.growth, shape.dimension):
            raise ValueError(
                f"exp(-U/kT) is not integrable at this temperature for u = {shape.formula}; "
                "lower the temperature, raise energy_scale, or leave energy_scale out"
            )


def is_integrable(growth: float, dimension: int) -> bool:
    # The margin refuses tails so heavy that doubles cannot hold the momenta they produce.
    return growth > dimension + 0.49


def checked_energy(name: str, energy: object) -> KineticEnergy:
    if not isinstance(energy, KineticEnergy):
        raise ValueError(
            f"{name} must be a kinetic energy such as kinetic.Relativistic(c=2) or "
            f"kinetic.Custom('z^4/4'), got {energy!r}"
        )
    return energy
