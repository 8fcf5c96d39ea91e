"""The path under which older pickles of a fit name its operator Jacobian."""

from ._evaluation._jacobian_products import JacobianProducts as Products

__all__ = ["Products"]
