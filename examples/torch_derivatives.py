"""A minimisation and a fit, with derivatives from PyTorch."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import minimize
from torch.func import grad, jacrev, vjp

from rqs.optimize import arc, least_squares


def on_arrays(function: Callable[..., torch.Tensor]) -> Callable[..., np.ndarray]:
    """rqs passes and takes NumPy arrays. These tensors keep their double precision."""
    return lambda *arrays: function(*map(torch.tensor, arrays)).detach().numpy()


def f(x: torch.Tensor) -> torch.Tensor:
    return torch.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


fun, jac, hess = on_arrays(f), on_arrays(grad(f)), on_arrays(jacrev(grad(f)))
small = minimize(fun, np.zeros(10), jac=jac, hess=hess, method=arc)

# With many unknowns, give products with the Hessian and never form it.
hessp = on_arrays(lambda x, v: vjp(grad(f), x)[1](v)[0])
large = minimize(fun, np.full(1000, 2.0), jac=jac, hessp=hessp, method=arc)

t = torch.linspace(0, 5, 50, dtype=torch.float64)
y = 3 * torch.exp(-0.7 * t)


def residuals(b: torch.Tensor) -> torch.Tensor:
    return b[0] * torch.exp(-b[1] * t) - y


fit = least_squares(on_arrays(residuals), [1.0, 1.0], on_arrays(jacrev(residuals)))
print(small.success, large.success, fit.x.round(6))  # True True [3.  0.7]
