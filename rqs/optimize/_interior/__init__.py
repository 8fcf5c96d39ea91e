"""General constraints, by a primal-dual interior method on the outer loop.

    minimise f(x)   subject to   lb <= c(x) <= ub,   lower <= x <= upper

The method is that of Waltz, Morales, Nocedal and Orban (Math. Program. 107, 2006): a Newton step
where it is safe, and Byrd and Omojokun's composite step elsewhere. The scaling, the start, the
barrier parameter and the restoration phase follow Wächter and Biegler (Math. Program. 106, 2006).

    evaluator      _barrier, for a problem from _lagrangian or _restoration
    step solver    _steps, with _kkt, _composite and _projections
    acceptance     _merit
    termination    _termination, with _optimality

`_phases` joins them, and passes between the problem and its restoration.
"""
