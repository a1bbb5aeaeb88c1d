"""Tells double bonds from single ones. Most topologies give no bond orders, so it reads valences and lengths."""

from .graph import ordered
from .structure import CARBON, NITROGEN, OXYGEN, SULFUR, Structure

_VALENCES = {CARBON: 4, NITROGEN: 3}
_RADII = {CARBON: 0.076, NITROGEN: 0.071}  # nm, in a single bond
# A double bond is about 0.018 nm shorter than a single one, and a conjugated single one 0.005 nm. Each vibrates by
# 0.003 nm. So the length overrules the valences only where it is plain, and decides where they are silent.
_SHORTER_BY = {"single": 0.015, "unclear": 0.009, "double": 0.003}


def is_amide(structure: Structure, first: int, second: int) -> bool:
    """Return whether the bond joins a nitrogen to the carbon of C=O or C=S."""
    ends = ((first, second), (second, first))
    return any(_is_carbonyl(structure, one) and structure.elements[other] == NITROGEN for one, other in ends)


def is_double(structure: Structure, first: int, second: int) -> bool:
    """Return whether a bond is double, or may be, as those of a charged group often are."""
    if ordered(first, second) in structure.stated_double_bonds:
        return True
    elements = [structure.elements[atom] for atom in (first, second)]
    if not (set(elements) <= _RADII.keys() and max(map(structure.degree, (first, second))) <= 3):
        return False
    if is_amide(structure, first, second) or not any(_lacking(structure, atom) for atom in (first, second)):
        return False
    # If the bonds that one side lacks cannot all be paired on that side, the last one is this bond.
    unpaired = {_unpaired(structure, first, second), _unpaired(structure, second, first)}
    verdict = "single" if unpaired == {0} else "double" if unpaired == {1} else "unclear"
    return structure.measure((first, second)) < sum(_RADII[element] for element in elements) - _SHORTER_BY[verdict]


def _is_carbonyl(structure: Structure, atom: int) -> bool:
    ends = [structure.elements[other] for other in structure.graph.neighbours[atom] if structure.degree(other) == 1]
    return structure.elements[atom] == CARBON and structure.degree(atom) <= 3 and bool({OXYGEN, SULFUR} & set(ends))


def _lacking(structure: Structure, atom: int) -> int:
    """Return the bonds that a neutral carbon or nitrogen lacks, if it has no double bond but that of a carbonyl."""
    valence = _VALENCES.get(structure.elements[atom], 0)
    return max(0, valence - structure.degree(atom) - _is_carbonyl(structure, atom))


def _unpaired(structure: Structure, atom: int, partner: int) -> int | None:
    """Return 1 if the conjugated atoms on the side of `atom` lack an odd number of bonds, and else 0.

    Return None if one lacks several, since its hydrogens may be missing.
    """
    if not _lacking(structure, atom):
        return 0
    conjugated = structure.graph.tree(atom, lambda other: other != partner and _lacking(structure, other) > 0).atoms
    return len(conjugated) % 2 if all(_lacking(structure, one) == 1 for one in conjugated) else None
