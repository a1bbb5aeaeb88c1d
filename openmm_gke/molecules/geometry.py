"""Distances, angles and torsions of many frames at once, with their gradients."""

from collections.abc import Callable

import numpy as np

from .._arguments import Array

_NEXT, _PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


def nearest_image(vectors: Array, box: Array | None) -> Array:
    """Return the shortest periodic images of `vectors`, as OpenMM finds them. `box` holds its vectors in rows."""
    if box is not None:
        for axis in (2, 1, 0):
            vectors = vectors - np.round(vectors[..., axis, None] / box[axis, axis]) * box[axis]
    return vectors


def measure(frames: Array, atoms: Array, box: Array | None) -> tuple[Array, Array]:
    """Return a coordinate for each row of `atoms` in each frame, and its gradient at each of those atoms.

    Two atoms give their distance, three the cosine of their angle, and four their torsion in radians. `frames` has
    the shape (frames, atoms, 3), and the results (frames, rows) and (frames, rows, atoms in a row, 3).

    >>> corner = np.array([[[1.0, 0, 0], [0, 0, 0], [0, 0, 2], [0, 3, 2]]])
    >>> [round(measure(corner, np.array([row]), None)[0].item(), 2) for row in ([1, 2], [0, 1, 2], [0, 1, 2, 3])]
    [2.0, 0.0, 1.57]
    """
    links = np.moveaxis(nearest_image(np.diff(frames[:, atoms], axis=2), box), 2, 0)
    value, gradients = _COORDINATES[atoms.shape[1]](*links)
    return value[..., 0], np.stack(gradients, axis=2)


def torsion_angles(positions: Array, atoms: Array) -> Array:
    """Return the torsion of each row of four `atoms`, in one frame or many. It is faster than `measure`."""
    points = positions.swapaxes(0, -2)[atoms.T]
    first, axis, last = points[1:] - points[:-1]
    return _angle(first, axis, _cross(first, axis), _cross(axis, last))[..., 0].T


def _angle(first: Array, axis: Array, near: Array, far: Array) -> Array:
    return np.arctan2(np.sqrt(_dot(axis, axis)) * _dot(first, far), _dot(near, far))


def _cross(first: Array, second: Array) -> Array:
    """NumPy's own spends far longer on its arguments than on a few vectors."""
    return first[..., _NEXT] * second[..., _PREVIOUS] - first[..., _PREVIOUS] * second[..., _NEXT]


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i", first, second)[..., None]


def _distance(link: Array) -> tuple[Array, list[Array]]:
    length = np.sqrt(_dot(link, link))
    return length, [-link / length, link / length]


def _cosine(first: Array, second: Array) -> tuple[Array, list[Array]]:
    (a, (u, _)), (b, (_, v)) = _distance(first), _distance(second)
    cosine = _dot(u, v)
    start, end = (v - cosine * u) / a, (u - cosine * v) / b
    return cosine, [start, -start - end, end]


def _torsion(first: Array, axis: Array, last: Array) -> tuple[Array, list[Array]]:
    near, far, squared = np.cross(first, axis), np.cross(axis, last), _dot(axis, axis)
    start, end = -np.sqrt(squared) * near / _dot(near, near), np.sqrt(squared) * far / _dot(far, far)
    shared = (_dot(last, axis) * end - _dot(first, axis) * start) / squared
    return _angle(first, axis, near, far), [start, shared - start, -shared - end, end]


_COORDINATES: dict[int, Callable[..., tuple[Array, list[Array]]]] = {2: _distance, 3: _cosine, 4: _torsion}


def wrapped(angles: Array, period: float = 2 * np.pi) -> Array:
    """Return the angles within half a `period` of 0."""
    return (angles + period / 2) % period - period / 2
