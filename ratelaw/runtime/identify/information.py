"""The Fisher information RᵀR, taken apart by the SVD of R, so that a singular one is an answer too."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from ratelaw.runtime.objective.likelihood import Vector

#: Singular values of the scaled root below this are rounding and integration error.
_EXACT_ZERO, _DIFFERENCED_ZERO = 1e-7, 1e-5
#: A column is scaled to length 1, unless that would magnify integration error: one whose unknown changes
#: less than this share of the signal stays short in proportion.
_FAINT = 1e-2
#: The singular value that stands in for zero, as a share of the threshold.
_FLOOR = 1e-2


def triangular(root: Vector) -> Vector:
    """The square, upper triangular root of the same information."""
    count = root.shape[1]
    padded = np.vstack([root, np.zeros((max(count - len(root), 0), count))])
    return np.asarray(np.linalg.qr(padded, mode="r"))


class Information:
    """`reach` is a plausible change of each unknown, and `signal` the size of the outputs in noise units."""

    def __init__(self, root: Vector, reach: Vector, signal: float, exact: bool) -> None:
        count, self._zero = root.shape[1], _EXACT_ZERO if exact else _DIFFERENCED_ZERO
        self._settings = reach, signal, exact
        self.root = triangular(root)
        lengths = np.linalg.norm(root, axis=0)
        self.scale = np.maximum(lengths, _FAINT * (signal or 1.0) / np.where(reach > 0, reach, 1.0))
        self.no_effect = lengths < self._zero * self.scale
        self.root[:, self.no_effect] = 0.0
        # The idle unknowns stay out of the SVD, which would mix them with the other null directions.
        live, idle = np.flatnonzero(~self.no_effect), np.flatnonzero(self.no_effect)
        _, singular, rows = np.linalg.svd(self.root[:, live] / self.scale[live], full_matrices=False)
        self._singular = np.concatenate([singular, np.zeros(len(idle))])
        self._directions = np.zeros((count, count))
        self._directions[live, : len(live)] = rows.T
        self._directions[idle, len(live) + np.arange(len(idle))] = 1.0
        self.rank = int((singular >= self._zero).sum())
        #: As columns, the joint changes of unknowns that cancel, in units of 1 / `scale`.
        self.null_space = self._directions[:, self.rank : len(live)]

    def extended(self, rows: Vector) -> "Information":
        """With further measurements."""
        return Information(np.vstack([self.root, rows]), *self._settings)

    def holding(self, fixed: NDArray[np.bool_]) -> "Information":
        """On the other unknowns, once these are fixed."""
        return Information(self.root * ~fixed, *self._settings)

    def whitened(self, gradients: Vector) -> Vector:
        """W such that WWᵀ is the covariance of quantities with these gradients.

        Its columns from `rank` on belong to undetermined directions, whose variance is capped.
        """
        return gradients / self.scale @ self._directions / np.maximum(self._singular, _FLOOR * self._zero)

    def variances(self, gradients: Vector) -> Vector:
        """Infinite where undetermined directions outweigh all the others, even with their variance capped.

        Error in R gives every quantity some share in those directions, but one too small for that.
        """
        squares = self.whitened(gradients) ** 2
        regular, singular = squares[:, : self.rank].sum(1), squares[:, self.rank :].sum(1)
        return np.where(singular > regular, np.inf, regular + singular)

    def spectrum(self, size: Vector) -> Vector:
        """The eigenvalues for changes in units of `size`, largest first; 0 beyond the rank."""
        eigenvalues = np.linalg.svd(self.root * size, compute_uv=False) ** 2
        eigenvalues[self.rank :] = 0.0
        return eigenvalues

    def ranking(self, size: Vector) -> list[int]:
        """Each unknown has the largest effect that those before it cannot mimic (pivoted QR)."""
        return qr(self.root * size, mode="r", pivoting=True)[1].tolist()

    def subset(self, order: list[int], largest_errors: Vector) -> list[int]:
        """Unknowns, taken greedily in this order, whose errors are within limits once the rest are fixed."""
        chosen: list[int] = []
        remainder = self.root / self.scale
        limits = (largest_errors * self.scale) ** 2
        regression, variances = np.zeros((0, len(order))), np.zeros(0)
        for k in order:
            length = np.linalg.norm(remainder[:, k])
            if length < self._zero:
                continue
            trial = np.append(variances + (regression[:, k] / length) ** 2, length**-2)
            if (trial <= limits[[*chosen, k]]).all():
                shares = remainder[:, k] @ remainder / length**2
                remainder = remainder - np.outer(remainder[:, k], shares)
                regression = np.vstack([regression - np.outer(regression[:, k], shares), shares])
                chosen, variances = [*chosen, k], trial
        return chosen
