"""Counting the arithmetic of a job, to show how far its time is from the machine's limit."""

from unittest.mock import patch

import numpy as np
from baselines import tuned_lu
from scipy.sparse.linalg import LinearOperator

from qmem._backends.guarded_solvers import GuardedFactorization
from qmem._backends.toolkit import Toolkit
from qmem._core.selected_inverse import Dissection


def operations(job):
    """Run a job, and return the real operations in its factorisations, solves, selected inversions and Krylov bases.

    The factors are taken to be LDLᵀ with the baseline's ordering. Meshing, assembly and the small dense matrices of an
    expansion are left out, so this is a lower bound.
    """
    products, heights = [], {}  # complex multiply-adds; and for each size of matrix, the heights of L's columns
    take, solve = GuardedFactorization._take, GuardedFactorization.solve
    eigenpairs, diagonal = Toolkit.eigenpairs, Dissection.diagonal

    def factorising(self, matrix):
        if matrix.shape[0] not in heights:
            heights[matrix.shape[0]] = np.diff(tuned_lu(matrix).L.indptr).astype(float)
        products.append(np.sum(heights[matrix.shape[0]] ** 2) / 2)
        take(self, matrix)

    def solving(self, rhs, *, transpose=False):
        if rhs.ndim == 2:
            products.append(2 * heights[len(rhs)].sum() * rhs.shape[1])
        return solve(self, rhs, transpose=transpose)

    def iterating(self, operator, *args):
        size, widths = operator.shape[0], []

        def step(block):
            widths.append(block.size // size)
            return operator @ block

        found = eigenpairs(self, LinearOperator(operator.shape, step, matmat=step, dtype=complex), *args)
        products.append(size * sum(widths) ** 2)
        return found

    def inverting(self, *args):
        products.extend(front.own * len(front.unknowns) ** 2 for front in self.fronts.values())
        return diagonal(self, *args)

    with (
        patch.multiple(GuardedFactorization, _take=factorising, solve=solving),
        patch.object(Toolkit, "eigenpairs", iterating),
        patch.object(Dissection, "diagonal", inverting),
    ):
        job()
    return 8 * float(sum(products))
