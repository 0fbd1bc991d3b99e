"""Scenarios as scaled points, and the distances that are reported, computed directly."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.scenarios.reduction.specs import Emphasised, Metric, Norm

BLOCK_NUMBERS = 2**21
"""Long paths are scaled in blocks of about so many numbers, so that a set is never copied whole."""
CACHED_NUMBERS = 2**15
"""So many numbers stay in the processor's cache from one pass over them to the next."""
LEAST_BLOCK_WIDTH = 600
BLOCKS_HELD = 5
"""What fits in so many blocks is scaled once, as one block, and kept."""


@dataclass(frozen=True, eq=False)
class Points:
    """The scenarios over a run of steps. `values` is an unscaled (scenarios, steps, components).

    `mean` is that of all paths less the first, where scaling them has found it on the way.
    """

    values: Floats
    weights: Floats
    scales: Floats
    metric: Metric
    mean: Floats | None = None

    @classmethod
    def of(cls, scenarios: ScenarioSet, metric: Emphasised) -> "Points":
        values, weights = scenarios.values, scenarios.probabilities
        unscaled = cls(values, weights, np.ones(values.shape[2]), metric)
        factors, scales = _factors(scenarios, metric.emphasis or {}), unscaled.scales
        mean = None
        if metric.scale == "max":
            scales = np.array([max(v.max(), -v.min()) for v in np.moveaxis(values, 2, 0)])
        elif metric.scale == "std":
            mean, scales = unscaled._pooled_deviations()
        with np.errstate(divide="ignore"):
            return replace(unscaled, scales=np.where(scales > 0, scales, 1.0) / factors, mean=mean)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def dimension(self) -> int:
        return int(self.values.shape[1] * self.values.shape[2])

    def during(self, start: int, end: int) -> "Points":
        return replace(self, values=self.values[:, start:end], mean=None)

    def blocks(self, rows: Ints | slice = slice(None)) -> Iterator[Floats]:
        """Some scenarios' scaled coordinates, a block of columns at a time. Do not change them."""
        _, steps, components = self.values.shape
        length = max(BLOCK_NUMBERS // len(self), LEAST_BLOCK_WIDTH) // max(components, 1) + 1
        if steps <= BLOCKS_HELD * length:
            yield self._only_block[rows]
            return
        for start in range(0, steps, length):
            yield self._scaled(rows, slice(start, start + length))

    def block(self, rows: Ints | slice) -> Floats:
        """All of `blocks`, side by side. Do not change it."""
        blocks = list(self.blocks(rows))
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def lengths_to(self, image: Ints, rows: Ints | None = None) -> Floats:
        """|ξ^i − ξ^image[i]| for each scenario i, or for those in `rows`."""
        count = len(self) if rows is None else len(rows)
        total, paths, factors = (
            np.zeros(count),
            self._along(self.values),
            self._by_column(1 / self.scales),
        )
        for part in self._strips(count):
            strip = part if rows is None else rows[part]
            offsets = _less(paths, image[strip], paths[strip])
            if factors is not None:
                offsets *= factors
            total[part] = lengths(offsets, self.metric.norm)
        return total

    def squares_to_means(self, label: Ints) -> Floats:
        """Each scenario's squared 2-norm distance from the mean of those with its label.

        It takes a few rows at a time, each measured from the first of its cluster.
        """
        squares, paths = np.zeros(len(self)), self._along(self.values)
        factors = self._by_column(self.scales**-2.0)
        factors = np.ones(self.dimension) if factors is None else factors
        order = np.argsort(label, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
            if len(members) == 1:
                continue
            first, shares = paths[members[0]], self.weights[members] / self.weights[members].sum()
            if len(members) * self.dimension <= BLOCK_NUMBERS // 4:
                offsets = _less(paths, members, first)
                offsets -= shares @ offsets
                squares[members] = np.square(offsets, out=offsets) @ factors
                continue
            strips = self._strips(len(members))
            is_all = len(members) == len(self)
            rows: list[Ints | slice] = [each if is_all else members[each] for each in strips]
            parts = (shares[s] @ _less(paths, r, first) for s, r in zip(strips, rows, strict=True))
            mean = self.mean if is_all and self.mean is not None else sum(parts)
            for some in rows:
                offsets = _less(paths, some, first)
                offsets -= mean
                squares[some] = np.square(offsets, out=offsets) @ factors
        return squares

    def lengths_to_means(self, image: Ints, rows: Ints | slice = slice(None)) -> Floats:
        """Each row's distance from the mean of the rows that share its image."""
        _, first, cluster = np.unique(image[rows], return_index=True, return_inverse=True)
        total = np.zeros(len(cluster))
        for block in self.blocks(rows):
            offsets = cluster_means(block, self.weights[rows], cluster, first)[cluster]
            offsets -= block
            total = self.joined(total, lengths(offsets, self.metric.norm))
        return total

    def joined(self, first: Floats, second: Floats) -> Floats:
        """The lengths of paths whose two parts have these lengths."""
        if self.metric.norm == "2":
            return np.sqrt(first * first + second * second)
        return first + second if self.metric.norm == "1" else np.maximum(first, second)

    def distance(self, path_lengths: Floats) -> float:
        """(Σ_i p_i length_i^r)^(1/r)."""
        order = self.metric.order
        return float((self.weights @ path_lengths**order) ** (1 / order))

    @cached_property
    def _only_block(self) -> Floats:
        return self._scaled(slice(None), slice(None))

    def _scaled(self, rows: Ints | slice, steps: slice) -> Floats:
        # Measured from the first scenario, so that what all scenarios share is exactly 0.
        some = self.during(steps.start, steps.stop)
        paths, scales = some._along(some.values), some._by_column(self.scales)
        chosen = paths[rows]
        block = np.empty((len(chosen), some.dimension))
        for strip in some._strips(len(block)):
            np.subtract(
                chosen[strip],
                paths[0],
                out=block[strip].reshape(chosen[strip].shape),
                dtype=np.float64,
            )
            if scales is not None:
                block[strip] /= scales
        return block

    def _pooled_deviations(self) -> tuple[Floats, Floats]:
        """The `mean`, and each component's deviation: in one pass, from the first two moments
        about the likeliest scenario."""
        paths, moments = self._along(self.values), np.zeros((2, self.dimension))
        likeliest, weights = paths[self.weights.argmax()], self.weights
        for strip in self._strips(len(self)):
            offsets = _less(paths, strip, likeliest)
            moments[0] += weights[strip] @ offsets
            moments[1] += weights[strip] @ np.square(offsets, out=offsets)
        variances = np.maximum(moments[1] - (2 - weights.sum()) * moments[0] ** 2, 0)
        by_step = self._along(variances.reshape(1, *paths.shape[1:]))[0]
        mean = moments[0] / weights.sum() - _less(paths, slice(1), likeliest)[0]
        return mean, np.sqrt(by_step.mean(axis=0))

    def _along(self, values: Floats) -> Floats:
        """With steps and components in the order in which they lie in memory, or back again."""
        _, step, component = self.values.strides
        return values.transpose(0, 2, 1) if component > step else values

    def _by_column(self, numbers: Floats) -> Floats | None:
        """A number for each component, spread over a path's coordinates. None if all are 1."""
        if np.all(numbers == 1):
            return None
        return self._along(np.broadcast_to(numbers, (1, *self.values.shape[1:]))).ravel()

    def _strips(self, count: int) -> list[slice]:
        height = CACHED_NUMBERS // max(self.dimension, 1) + 1
        return [slice(start, start + height) for start in range(0, count, height)]


def _less(paths: Floats, rows: Ints | slice, others: Floats) -> Floats:
    """Some paths less others, as a new row each."""
    offsets = paths[rows]
    is_own = (
        not isinstance(rows, slice) and offsets.dtype == np.float64 and offsets.flags.c_contiguous
    )
    offsets = np.subtract(offsets, others, offsets if is_own else None, order="C", dtype=np.float64)
    return offsets.reshape(len(offsets), -1)


def _factors(scenarios: ScenarioSet, emphasis: Mapping[str, float]) -> Floats:
    names = scenarios.components
    for name in emphasis:
        if name not in names:
            raise InputError(
                f"--emphasis names {name!r}{suggestion(name, names)}, but the components are "
                f"{', '.join(names)}: choose from those"
            )
    factors = np.array([emphasis.get(name, 1.0) for name in names])
    if emphasis and not factors.any():
        raise InputError("--emphasis leaves out every component: give one a factor above 0")
    return factors


def lengths(offsets: Floats, norm: Norm) -> Floats:
    """The norm of each row."""
    if norm == "2":
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))
    sizes = np.abs(offsets)
    return np.asarray(sizes.sum(axis=1) if norm == "1" else sizes.max(axis=1, initial=0.0))


def cluster_means(rows: Floats, weights: Floats, cluster: Ints, members: Ints) -> Floats:
    """Each cluster's weighted mean row; `members[k]` is any row of cluster k.

    A cluster of equal rows has exactly that row as its mean.
    """
    from scipy.sparse import csc_array

    shares = weights / np.bincount(cluster, weights)[cluster]
    averaging = csc_array((shares, cluster, np.arange(len(rows) + 1)), (len(members), len(rows)))
    anchors = rows[members]
    offsets = anchors[cluster]
    np.subtract(rows, offsets, out=offsets)
    return np.asarray(anchors + averaging @ offsets)


def relative(distance: float, of_best_single: float) -> float:
    return distance / of_best_single if of_best_single > 0 else 0.0


@contextmanager
def refusing_overflow(metric: Metric) -> Iterator[None]:
    """High powers can also vanish, which would make different scenarios look equal."""
    try:
        with np.errstate(over="raise", under="raise" if metric.order > 8 else "ignore"):
            yield
    except FloatingPointError:
        raise InputError(
            f"distances to the power {metric.order:g} are too large or too small to compute: "
            "lower --order, or change --scale"
        ) from None
