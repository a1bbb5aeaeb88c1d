"""The molecule whose conformers are wanted, and the Systems that can be its potential. The rest is refused at once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import openmm

from .._arguments import Array
from ..forces.guided import has_guide
from ..guides.flexibility import Flexibility
from ..guides.inputs import checked_positions
from ..guides.region import Region
from ..jumps import Jumps
from ..molecules.graph import Pair
from ..molecules.torsions import torsions_of
from ..programs.particles import masses_of
from ..systems import Model
from .potentials import check_charge

MOST_ATOMS, MOST_ROTATABLE_BONDS = 80, 12
_USE_A_GUIDED_RUN = "use add_guide with ExactLangevinIntegrator instead"


@dataclass(frozen=True)
class Compound:
    """A Model of one molecule, and what it can do."""

    model: Model
    region: Region
    flexibility: Flexibility
    jumps: Jumps | None

    @classmethod
    def of(cls, model: Any) -> Self:
        if not (isinstance(model, Model) and isinstance(model.system, openmm.System)):
            raise ValueError(f"model must be a systems.Model, as from systems.small_molecule; got {model!r:.80}")
        _check_is_alone("model", model.system)
        count = model.system.getNumParticles()
        if not 2 <= count <= MOST_ATOMS:
            raise ValueError(
                f"the molecule has {count} atoms, and weights work for 2 to {MOST_ATOMS}, since the guide's error "
                f"grows with the atoms; {_USE_A_GUIDED_RUN}"
            )
        if model.topology.getNumAtoms() != count or not model.topology.getNumBonds():
            raise ValueError(f"the model's topology must list the {count} atoms of its System, and their bonds")
        bare, positions = openmm.System(), checked_positions("the model's positions", model.positions, model.system)
        region = Region.of(list(range(count)), positions, None, bare, [], model.system)
        if region.molecule.parts.any():
            raise ValueError(f"the model has several molecules, which would drift apart; {_USE_A_GUIDED_RUN}")
        flexibility = Flexibility(region)
        if len(bonds := _rotatable_bonds(flexibility)) > MOST_ROTATABLE_BONDS:
            raise ValueError(
                f"the molecule has {len(bonds)} rotatable bonds, and the limit is {MOST_ROTATABLE_BONDS}, since each "
                f"multiplies the conformers that the guide must get right; {_USE_A_GUIDED_RUN}"
            )
        jumps = Jumps(flexibility.structure.topology, flexibility.relaxed, bonds) if bonds else None
        return cls(model, region, flexibility, jumps)

    @property
    def positions(self) -> Array:
        return self.region.positions

    def description(self) -> dict[str, Any]:
        """Return what tells it from other molecules, apart from its isomers."""
        structure = self.flexibility.structure
        return {"molecule": [structure.elements, structure.graph.bonds], "charge": self.model.charge}

    def builder(self, system: Any) -> Callable[[], openmm.System] | None:
        """Return None if `system` is one, and else that function with the model filled in, if it takes one."""
        if isinstance(system, openmm.System):
            return None
        if not callable(system):
            raise ValueError(f"system must be an openmm.System, or a function that builds one; got {system!r:.80}")
        try:
            inspect.signature(system).bind(self.model)
        except TypeError:
            return system
        return partial(system, self.model)

    def checked_potential(self, system: Any) -> openmm.System:
        """Return `system` if it is a potential for this molecule alone, in which every atom moves freely."""
        if not isinstance(system, openmm.System):
            raise ValueError(f"the function must return an openmm.System, got {system!r:.80}")
        _check_is_alone("system", system)
        if (count := system.getNumParticles()) != len(self.positions):
            raise ValueError(f"system has {count} atoms, and the model has {len(self.positions)}")
        if system.getNumConstraints() or not masses_of(system).all():
            raise ValueError(
                "system has constraints or frozen atoms, and here every atom moves; create it without them"
            )
        if has_guide(system):
            raise ValueError("system has a guide already; create the System anew, since sample_conformers fits its own")
        check_charge(system, self.model.charge)
        return system


def _check_is_alone(name: str, system: openmm.System) -> None:
    if system.usesPeriodicBoundaryConditions():
        raise ValueError(
            f"{name} is periodic, and weights work only for one molecule in vacuum or in an implicit solvent; "
            f"{_USE_A_GUIDED_RUN}"
        )
    if any(map(system.isVirtualSite, range(system.getNumParticles()))):
        raise ValueError(f"{name} has virtual sites; create it with the atoms alone, or {_USE_A_GUIDED_RUN}")


def _rotatable_bonds(flexibility: Flexibility) -> list[Pair]:
    """Return those outside the rings that a motion turns. A methyl's is none."""
    turning = {frozenset(motion.quartets[0][1:3]) for motion in flexibility.motions}
    free = (one.bond for one in torsions_of(flexibility.structure) if one.hindrance is None)
    return [bond for bond in free if frozenset(bond) in turning]
