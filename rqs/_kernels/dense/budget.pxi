# The count of the dense engine's O(n^3) steps, which the option `max_factorizations` limits.

cdef enum FactorState:
    UNTRIED
    FACTORIZED
    FAILED

cdef struct FactorBudget:
    int used
    int limit  # negative for none


cdef inline bint is_spent(const FactorBudget* budget) noexcept nogil:
    return budget.used == budget.limit


cdef inline bint spend(FactorBudget* budget) noexcept nogil:
    """Count one factorization; False if none is left."""
    if is_spent(budget):
        return False
    budget.used += 1
    return True
