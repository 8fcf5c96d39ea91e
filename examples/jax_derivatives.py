"""A minimisation and a fit, with derivatives from JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from rqs.optimize import arc, least_squares

jax.config.update("jax_enable_x64", True)  # JAX computes in single precision otherwise


def f(x: jax.Array) -> jax.Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


fun, jac, hess = jax.jit(f), jax.jit(jax.grad(f)), jax.jit(jax.hessian(f))
small = minimize(fun, np.zeros(10), jac=jac, hess=hess, method=arc)

# With many unknowns, give products with the Hessian and never form it.
hessp = jax.jit(lambda x, v: jax.jvp(jax.grad(f), (x,), (v,))[1])
large = minimize(fun, np.full(1000, 2.0), jac=jac, hessp=hessp, method=arc)

t = jnp.linspace(0, 5, 50)
y = 3 * jnp.exp(-0.7 * t)


def residuals(b: jax.Array) -> jax.Array:
    return b[0] * jnp.exp(-b[1] * t) - y


fit = least_squares(jax.jit(residuals), [1.0, 1.0], jax.jit(jax.jacfwd(residuals)))
print(small.success, large.success, fit.x.round(6))  # True True [3.  0.7]
