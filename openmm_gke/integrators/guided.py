"""Recognises the guide that `add_guide` has put into a System, by the names of its Forces."""

from dataclasses import dataclass

import openmm

GUIDE = "gke guide"
MINUS_GUIDE = {"test": "gke minus guide (test)", "force": "gke minus guide (force)"}
"""The name of the guide's negated copy, for each way in which the correction can enter."""


@dataclass(frozen=True)
class GuidedGroups:
    """The force group of the guide, and that of the correction: the expensive Forces minus the guide."""

    guide: int
    correction: int
    gives_force: bool

    @classmethod
    def of(cls, system: openmm.System) -> "GuidedGroups | None":
        """Return them, if `system` has a guide and they are still apart."""
        group_of = {force.getName(): force.getForceGroup() for force in system.getForces()}
        for way, name in MINUS_GUIDE.items():
            if {GUIDE, name} <= group_of.keys() and group_of[GUIDE] != group_of[name]:
                return cls(group_of[GUIDE], group_of[name], gives_force=way == "force")
        return None


def is_of_a_guide(force: openmm.Force) -> bool:
    """Return whether `force` is part of a guide, or of its negated copy."""
    return force.getName() in (GUIDE, *MINUS_GUIDE.values())
