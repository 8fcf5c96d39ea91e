"""Draws images/example.png from the README's example: python doc/example_picture.py"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

from rqs.optimize import arc

DOC = Path(__file__).parent
example: dict = {}
exec(
    re.findall(r"```python\n(.*?)```", (DOC.parent / "README.md").read_text("utf-8"), re.S)[0],
    example,
)
H, c, step, t, y, fit = (example[name] for name in ("H", "c", "step", "t", "y", "fit"))
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(9, 2.9), layout="constrained")

x = np.stack(np.meshgrid(np.linspace(-3.6, 3.4, 200), np.linspace(-2.6, 2.2, 200)), axis=-1)
model = np.sum(x * (x @ H / 2 + c), axis=-1) + np.linalg.norm(x, axis=-1) ** 3 / 3
left.contour(*x.T, model.T, step.fun + np.linspace(0.3, 3, 13) ** 2, colors="0.7", linewidths=0.8)
left.annotate("", step.x, (0, 0), arrowprops={"arrowstyle": "->", "color": "C0", "linewidth": 1.5})
left.plot(*step.x, "C1*", markersize=11)
left.set_title("The subproblem")

middle.plot(t, y, ".", color="0.5")
middle.plot(t, fit.x[0] * np.exp(-fit.x[1] * t))
middle.set_title("The fit")

path = [np.array([-1.2, 1])]
minimize(
    rosen, path[0], jac=rosen_der, hess=rosen_hess, method=arc, callback=lambda x: path.append(x)
)
x = np.array(np.meshgrid(np.linspace(-1.6, 1.4, 300), np.linspace(-0.5, 1.6, 300)))
right.contour(*x, rosen(x), np.geomspace(0.5, 500, 7), colors="0.7", linewidths=0.8)
right.plot(*np.transpose(path), ".-")
right.plot(*path[-1], "C1*", markersize=11)
right.set_title("The minimisation")

figure.savefig(DOC / "images" / "example.png", dpi=100)
