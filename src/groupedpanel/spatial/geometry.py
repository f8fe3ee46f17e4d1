"""Distances between entities, whether they come from coordinates or from a matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.read.locations import Locations

_EARTH_RADIUS = 6371.0088  # the mean radius, in kilometres
# So many entities at a time keep a block of distances small.
_BLOCK = 512
# Up to this many entities, a pass over all pairs is quick.
_ALL_PAIRS = 4000
# A map needs only the distances to so many entities, whose eigenvectors are quick to find.
_LANDMARKS = 500
# The second axis of a map counts as at least this share of the first, for entities on a line.
_FLAT = 1e-12


@dataclass(frozen=True, eq=False)
class Space:
    """N entities and the distances between them. Methods take positions of entities.

    Attributes
    ----------
    values : (N, D) points, or the (N, N) matrix itself
    kind : "euclidean", "haversine" (the points are unit vectors) or "matrix"
    """

    values: Floats
    kind: str

    @classmethod
    def of(cls, locations: Locations) -> Space:
        """Prepare checked locations for measuring."""
        if locations.kind != "haversine":
            return cls(locations.values, locations.kind)
        east, north = np.radians(locations.values.T)
        vectors = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        return cls(np.column_stack(vectors), locations.kind)

    def __len__(self) -> int:
        return len(self.values)

    def between(self, these: Ints, those: Ints) -> Floats:
        """The distances from each of `these` to each of `those`."""
        if self.kind == "matrix":
            return self.values[np.ix_(these, those)]
        return self._along_surface(cdist(self.values[these], self.values[those]))

    def within(self, sets: Ints) -> Floats:
        """(n, m, m) distances within each of n sets of m entities."""
        if self.kind == "matrix":
            return self.values[sets[:, :, None], sets[:, None, :]]
        squares = np.zeros((*sets.shape, sets.shape[1]))
        for axis in self.values.T:
            places = axis[sets]
            differences = places[:, :, None] - places[:, None, :]
            squares += np.square(differences, out=differences)
        return self._along_surface(np.sqrt(squares, out=squares))

    def nearest(self, these: Ints, among: Ints, count: int) -> Ints:
        """For each of `these`, the places in `among` of its `count` nearest, the nearest first."""
        if self.kind != "matrix":
            tree = KDTree(self.values[among])
            ranks = range(1, count + 1)
            return np.concatenate(
                [tree.query(self.values[b], k=ranks)[1] for b in in_blocks(these)]
            )
        found = []
        for block in in_blocks(these):
            distances = self.between(block, among)
            near = np.argpartition(distances, count - 1, axis=1)[:, :count]
            by_distance = np.take_along_axis(distances, near, axis=1).argsort(axis=1, kind="stable")
            found.append(np.take_along_axis(near, by_distance, axis=1))
        return np.concatenate(found)

    def count_places(self) -> int:
        """The number of distinct places."""
        if self.kind == "matrix":
            return len(np.unique((self.values == 0).argmax(axis=1)))
        return len(pd.DataFrame(self.values).drop_duplicates())

    def shuffle(self, seed: int) -> Ints:
        """A random order of the entities that depends on where they lie, not on their names."""
        everyone = np.arange(len(self))
        if self.kind == "matrix" or len(self) <= _ALL_PAIRS:
            sums = np.concatenate([self.between(b, everyone).sum(1) for b in in_blocks(everyone)])
            # Single precision makes ties of what differs by rounding alone.
            remoteness = (sums / sums.max()).astype(np.float32)
        else:
            remoteness = np.zeros(len(self), np.float32)
        keys = () if self.kind == "matrix" else tuple(self.values.T)
        return np.random.default_rng(seed).permutation(np.lexsort((*keys, remoteness)))

    def flatten(self) -> Floats:
        """(N, 2) points whose distances resemble the true ones, by classical scaling."""
        landmarks = np.unique(np.linspace(0, len(self) - 1, _LANDMARKS).astype(np.int64))
        squares = self.between(np.arange(len(self)), landmarks) ** 2
        squares -= squares[landmarks].mean(axis=0)
        inner = -0.5 * (squares - squares.mean(axis=1, keepdims=True))
        eigenvalues, eigenvectors = np.linalg.eigh(inner[landmarks])
        eigenvalues = eigenvalues[:-3:-1]
        eigenvectors = eigenvectors[:, :-3:-1]
        return inner @ eigenvectors / np.sqrt(np.maximum(eigenvalues, _FLAT * eigenvalues[0]))

    def _along_surface(self, chords: Floats) -> Floats:
        if self.kind == "haversine":
            return 2 * _EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1.0))
        return chords


def in_blocks(positions: Ints) -> list[Ints]:
    """Short runs of `positions`, so that no step needs much memory or time."""
    return [positions[start : start + _BLOCK] for start in range(0, len(positions), _BLOCK)]
