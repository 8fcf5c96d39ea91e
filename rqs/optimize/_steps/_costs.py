"""How many products with a sparse Hessian cost as much as one exact step."""

import math

from ... import Result
from ._tuning import CALL_COST, ENTRY_COST, FLOP_COST, USUAL_FACTORIZATIONS


def exact_step_cost(result: Result) -> float:
    """The cost of a solve like this one, in entries read by a product."""
    entries = result["max_entries_factors"]
    flops = entries * entries / len(result["x"])
    factorizations = min(result["factorizations"], USUAL_FACTORIZATIONS)
    return float(factorizations * (ENTRY_COST * entries + FLOP_COST * flops))


def equivalent_products(n: int, entries: int, exact_cost: float | None) -> int:
    """Until an exact step has been taken, its cost is assumed to be that on a plane grid."""
    product = entries + 3 * n
    cost = exact_cost or 2 * math.sqrt(n) * product
    return int(min((CALL_COST + cost) / product, 2 * n))
