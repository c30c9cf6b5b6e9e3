"""The generalised eigenvalue problem G(x) v = lambda G(reference) v, for many replicas, and its perturbation theory.

With v'G(reference)v = 1, an eigenvalue moves by v'(dG - lambda dG(reference))v, and its vector gains each other
vector w with the weight w'(dG - lambda dG(reference))v / (lambda - lambda_w).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bootfit_stats.arrays import EPSILON, Floats


@dataclass(frozen=True, eq=False)
class Spectrum:
    """values[replica, x, state], the largest first where the vectors are taken. NaN where a matrix is not finite, and
    everywhere if the reference is not positive.

    The methods are about the first replica.
    """

    values: Floats
    vectors: Floats  # [replica, x or one for all, index, state]
    matrices: Floats
    reference: int
    vectors_at: int | None

    def jacobian(self) -> csr_array:
        """[(x, state), (x, i, j)]"""
        (count, size), values = self.values.shape[1:], np.nan_to_num(self.values[0])
        vectors = np.broadcast_to(np.nan_to_num(self.vectors[0]), (count, size, size))
        direct = np.einsum("xis,xjs->xsij", vectors, vectors)
        terms = [(direct, np.arange(count)), (-values[:, :, None, None] * direct, np.full(count, self.reference))]
        if self.vectors_at is not None:
            fixed, levels = vectors[0], values[self.vectors_at]
            gaps = levels - levels[:, None]
            weights = np.where(gaps == 0, 0.0, 2 * (fixed.T @ self.matrices[0] @ fixed) / gaps)  # [x, other, state]
            turning = np.einsum("xos,io,js->xsij", weights, fixed, fixed)
            turning = (turning + turning.swapaxes(2, 3)) / 2
            terms += [(turning, np.full(count, self.vectors_at)), (-levels[:, None, None] * turning, terms[1][1])]
        rows = np.repeat(np.arange(count * size), size * size)
        jacobian = csr_array((count * size, count * size * size))
        for slopes, at in terms:
            columns = np.broadcast_to(
                at[:, None, None] * size * size + np.arange(size * size), (count, size, size * size)
            )
            slopes = np.where(np.arange(count)[:, None, None, None] == self.reference, 0.0, slopes)
            jacobian = csr_array(jacobian + csr_array((slopes.ravel(), (rows, columns.ravel())), shape=jacobian.shape))
        return jacobian

    def smallest(self) -> Floats:
        """The smallest eigenvalue at each x, whichever vectors are used."""
        if self.vectors_at is None:
            return self.values[0, :, -1]
        fixed = self.vectors[0, 0]
        return np.asarray(np.linalg.eigvalsh(fixed.T @ self.matrices[0] @ fixed)[:, 0])

    def crossings(self) -> Iterator[tuple[int, int]]:
        """Neighbouring x, on one side of the reference, between which a vector comes to belong to another state."""
        vectors, metric = self.vectors[0], self.matrices[0, self.reference]
        for at in range(1, len(vectors)):
            overlaps = np.abs(vectors[at].T @ metric @ vectors[at - 1])
            if self.reference not in (at, at - 1) and (overlaps.argmax(axis=1) != np.arange(len(overlaps))).any():
                yield at, at - 1


def spectrum(matrices: Floats, reference: int, vectors_at: int | None) -> Spectrum:
    """Of matrices[replica, x, i, j], which are symmetrised. Each is solved alone, so its bits are its own."""
    matrices = (matrices + matrices.swapaxes(2, 3)) / 2
    size = matrices.shape[2]
    diagonal = np.einsum("rii->ri", matrices[:, reference])
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(2, 3)))
    needed = [reference, reference if vectors_at is None else vectors_at]
    is_sound = is_finite[:, needed].all(axis=1) & (diagonal > 0).all(axis=1)
    matrices[~(is_finite & is_sound[:, None])] = np.eye(size)
    scales = 1 / np.sqrt(np.einsum("rii->ri", matrices[:, reference]))
    levels, axes = np.linalg.eigh(matrices[:, reference] * scales[:, :, None] * scales[:, None, :])
    is_sound &= levels[:, 0] > 10 * size * EPSILON
    whitening = (scales[:, :, None] * axes / np.sqrt(np.where(is_sound[:, None], levels, 1.0))[:, None, :])[:, None]
    chosen = matrices if vectors_at is None else matrices[:, vectors_at, None]
    values, turns = np.linalg.eigh(whitening.swapaxes(2, 3) @ chosen @ whitening)
    values, vectors = values[..., ::-1].copy(), np.ascontiguousarray((whitening @ turns)[..., ::-1])
    if vectors_at is not None:
        values = ((matrices @ vectors) * vectors).sum(axis=2)
    values[:, reference] = 1.0
    values[~(is_finite & is_sound[:, None])] = np.nan
    return Spectrum(values, vectors, matrices, reference, vectors_at)
