"""`curve_fit`: one fit or a stack of them, with the covariance of the parameters."""

from ._function import curve_fit

__all__ = ["curve_fit"]
