"""The first program of GALAHAD's RQS manual: a tridiagonal H, and M = 2I."""

import numpy as np

from rqs.galahad import SMT, initialize, solve, terminate

n = 10000
f = 1.0
sigma = 10.0
p = 3.0
C = np.ones(n)

ne = 2 * n - 1
row, col, val = np.empty(ne, int), np.empty(ne, int), np.empty(ne)
# The indices that are stored start at 1, as in Fortran.
for i in range(1, n + 1):
    row[i - 1], col[i - 1], val[i - 1] = i, i, -2.0
for i in range(1, n):
    row[n + i - 1], col[n + i - 1], val[n + i - 1] = i + 1, i, 1.0
H = SMT(type="COORDINATE", ne=ne, row=row, col=col, val=val)
M = SMT(type="DIAGONAL", val=np.full(n, 2.0))

data, control, inform = initialize()
X = solve(n, p, sigma, f, C, H, data, control, inform, M=M)
if inform.status == 0:
    print(
        f" {inform.factorizations} factorizations. Objective and Lagrange multiplier ="
        f"{inform.obj:12.4E}{inform.multiplier:12.4E}"
    )
else:
    print(f" RQS_solve exit status = {inform.status}")
terminate(data, control, inform)
