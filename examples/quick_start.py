"""A cubic-regularised step for an indefinite Hessian with 90,000 unknowns, cold and then warm."""

import numpy as np
import scipy.sparse as sp

import rqs

side = 300
line = sp.diags_array([-1.0, 1.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
H = sp.kronsum(line, line, format="csr")
c = np.random.default_rng(0).standard_normal(side**2)

solver = rqs.Solver(H)
for sigma in (1e-3, 2e-3):
    result = solver.solve(c, p=3, sigma=sigma)
    print(f"sigma = {sigma}: {result.message}")
    print(f"  objective {result.fun:.6f}, multiplier {result.multiplier:.6f}")
    print(f"  residual {result.optimality:.0e}, {result.factorizations} factorizations, ", end="")
    print(f"{result.time:.3f} s")
