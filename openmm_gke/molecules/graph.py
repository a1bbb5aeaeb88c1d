"""Atoms and the bonds between them, as a graph. It knows no chemistry."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

Pair: TypeAlias = tuple[int, int]


def ordered(first: int, second: int) -> Pair:
    """Return the pair with the lower index first, which is how sets of bonds hold it."""
    return (first, second) if first < second else (second, first)


@dataclass(frozen=True)
class Tree:
    """A spanning tree of one molecule. In `atoms`, each atom is directly followed by all that hang from it."""

    atoms: list[int]
    parents: dict[int, int]
    """The root is its own."""

    @cached_property
    def sizes(self) -> dict[int, int]:
        """For each atom, the number that hang from it, itself included."""
        sizes = dict.fromkeys(self.atoms, 1)
        for atom in self.atoms[:0:-1]:
            sizes[self.parents[atom]] += sizes[atom]
        return sizes

    @property
    def centre(self) -> int:
        """The atom from which no branch holds more than half of the molecule."""
        return [atom for atom in self.atoms if 2 * self.sizes[atom] > len(self.atoms)][-1]

    def way_up(self, atom: int) -> Iterator[int]:
        """Yield `atom`, its parent, and so on to the root."""
        yield atom
        while atom != self.parents[atom]:
            yield (atom := self.parents[atom])


class BondGraph:
    """The graph of `bonds` among `size` atoms. SciPy's graphs would slow the import of the integrators.

    >>> graph = BondGraph(4, [(0, 1), (1, 2), (2, 0), (2, 3)])
    >>> sorted(graph.ring_bonds), graph.smallest_ring(0, 1)
    ([(0, 1), (0, 2), (1, 2)], [1, 2, 0])
    """

    def __init__(self, size: int, bonds: Iterable[Sequence[int]]) -> None:
        self.bonds = sorted({ordered(first, second) for first, second in bonds if first != second})
        self.neighbours: list[list[int]] = [[] for _ in range(size)]
        for first, second in self.bonds:
            self.neighbours[first].append(second)
            self.neighbours[second].append(first)

    def others(self, atom: int, neighbour: int) -> list[int]:
        """Return the neighbours of `atom` apart from that one."""
        return [other for other in self.neighbours[atom] if other != neighbour]

    def tree(self, root: int, admits: Callable[[int], bool] = lambda atom: True) -> Tree:
        """Return the tree of all atoms that can be reached from `root`, through those that it `admits`."""
        atoms, parents, waiting = [], {root: root}, [root]
        while waiting:
            atoms.append(atom := waiting.pop())
            children = [other for other in self.neighbours[atom] if other not in parents and admits(other)]
            parents |= dict.fromkeys(children, atom)
            waiting += children
        return Tree(atoms, parents)

    @cached_property
    def molecules(self) -> list[Tree]:
        """A tree for each molecule of several atoms."""
        trees, seen = [], set[int]()
        for atom, _ in self.bonds:
            if atom not in seen:
                trees.append(self.tree(atom))
                seen.update(trees[-1].atoms)
        return trees

    @cached_property
    def ring_bonds(self) -> set[Pair]:
        """The bonds that lie in a ring. Each bond that a tree leaves out closes one."""
        found = set[Pair]()
        for tree in self.molecules:
            parents = tree.parents
            for first, second in ((one, other) for one in tree.atoms for other in self.neighbours[one] if one < other):
                if first != parents[second] and second != parents[first]:
                    between = set(tree.way_up(first)) ^ set(tree.way_up(second))
                    found |= {(first, second), *(ordered(atom, parents[atom]) for atom in between)}
        return found

    def smallest_ring(self, first: int, second: int) -> list[int]:
        """Return the atoms of the smallest ring through one of `ring_bonds`, in their order around it."""
        parents, queue = {first: first}, [first]
        for atom in queue:
            if second in parents:
                break
            onward = self.others(first, second) if atom == first else self.neighbours[atom]
            children = [other for other in onward if other not in parents]
            parents |= dict.fromkeys(children, atom)
            queue += children
        return list(Tree(queue, parents).way_up(second))


def symmetry_classes(kinds: Sequence[Hashable], neighbours: Sequence[Sequence[int]]) -> list[int]:
    """Return a number for each atom, which is the same only for atoms that kinds and bonds cannot tell apart.

    >>> symmetry_classes("CCCC", [[1], [0, 2], [1, 3], [2]])
    [0, 1, 1, 0]
    """
    before, classes = list[int](), numbered(kinds)
    while classes != before:
        around = [sorted(classes[other] for other in others) for others in neighbours]
        before, classes = classes, numbered([(own, *others) for own, others in zip(classes, around, strict=True)])
    return classes


def automorphisms(graph: BondGraph, atoms: Collection[int], classes: Sequence[int]) -> Iterator[dict[int, int]]:
    """Yield each way to renumber some connected `atoms` that keeps their bonds and `classes`, the identity first.

    >>> list(automorphisms(BondGraph(3, [(0, 1), (1, 2)]), range(3), [0, 1, 0]))
    [{0: 0, 1: 1, 2: 2}, {0: 2, 1: 1, 2: 0}]
    """
    order = graph.tree(min(atoms), lambda atom: atom in atoms).atoms

    def extended(images: dict[int, int]) -> Iterator[dict[int, int]]:
        if len(images) == len(order):
            yield images
            return
        atom = order[len(images)]
        bonded = {images[other] for other in graph.neighbours[atom] if other in images}
        for image in sorted(set(atoms).difference(images.values()), key=lambda image: image != atom):
            if classes[image] == classes[atom] and bonded.issubset(graph.neighbours[image]):
                yield from extended(images | {atom: image})

    return extended({})


def numbered(keys: Iterable[Hashable]) -> list[int]:
    """Return a number for each key, which is the same for equal ones.

    >>> numbered(["C", "H", "C"])
    [0, 1, 0]
    """
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
