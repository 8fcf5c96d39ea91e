"""LDL' without pivoting, for little fill. Dependent rows do it no harm.

    [ K    A'  ]
    [ A  -1/R  ]

This has as many positive eigenvalues as K has rows exactly when K + A'RA is definite. Any order of
pivots may be taken (Vanderbei, SIAM J. Optim. 5, 1995, for a definite K), but the signs count only
if the factors have not grown too much.
"""

import numpy as np

from ..._core import Matrix
from ..._input import Options
from ..._linear import Factorizer, Structure
from ..._runtime import EPS, Vector, Work
from .._formulation import Block, EqualityRows, Formulation
from .._tuning import DIAGONAL_PENALTY, PENALTY
from ._penalty import penalties


def _strength_for(K: Block) -> float:
    diagonal = max(K.H.entries, K.M.entries) <= K.H.width
    return DIAGONAL_PENALTY if diagonal and not K.near_pole else PENALTY


class Regularised(Formulation):
    exact = False

    def __init__(
        self,
        H: Matrix,
        M: Matrix,
        rows: EqualityRows,
        options: Options,
        strength: float | None = None,
    ) -> None:
        self._strength = strength
        structure = Structure(H, M, rows.A, rows.At, pivoted=False)
        self.factorizer = Factorizer(structure, options, "qdldl")

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        assert rows is not None
        R, rounding = penalties(K, rows, self._strength or _strength_for(K))
        self.rounding = rounding
        self._weight = weight = K.weight
        corner, K = 1 / (R * weight), K._replace(perturbation=K.perturbation - rounding)
        if self.factorizer.factorize(K.shifted(rows.At, corner), work) != len(R):
            return False
        allowed = np.concatenate([rounding * weight, corner])
        return bool((EPS * self.factorizer.growth() <= allowed).all())

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        solution = self.factorizer.solve(np.concatenate([g * self._weight, h]), work)
        return solution[: len(g)], solution[len(g) :] / self._weight
