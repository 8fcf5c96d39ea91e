"""Draws the layers, and the way that a call takes through them."""

import matplotlib.pyplot as plt

LAYERS = {
    "optimize, galahad": {0: "adapter"},
    "_api": {0: "Solver or function", 1: "Single, or Stack", 2: "Engines", 4: "status, Result"},
    "_models": {3: "next shift"},
    "_search": {3: "search loop", 4: "candidates"},
    "_problem": {4: "measured point"},
    "_pencil": {3: "formulation"},
    "_linear": {3: "factors"},
    "_input": {1: "checked copies"},
    "_runtime": {},
    "_core": {2: "dense engine", 4: "optimality check"},
}
# Pairs of (row, column), with the bend of the arrow between them.
WAY = [
    ((0, 0), (1, 0), 0), ((1, 0), (1, 1), 0), ((1, 1), (7, 1), 0), ((1, 1), (1, 2), 0),
    ((1, 2), (9, 2), 0), ((1, 2), (3, 3), 0.25), ((3, 3), (2, 3), 0), ((3, 3), (5, 3), 0),
    ((5, 3), (6, 3), 0), ((9, 2), (9, 4), 0), ((9, 4), (4, 4), 0), ((4, 4), (3, 4), 0),
    ((3, 4), (1, 4), 0),
]  # fmt: skip

_, axes = plt.subplots(figsize=(8.6, 4.8), layout="constrained")
boxes = {}
for row, (layer, steps) in enumerate(LAYERS.items()):
    axes.axhspan(row - 0.46, row + 0.46, color="0.94", zorder=0)
    axes.text(-1.75, row, layer, va="center", family="monospace")
    for column, step in steps.items():
        style = {"boxstyle": "round", "facecolor": "white", "edgecolor": "C0"}
        boxes[row, column] = axes.text(
            column, row, step, ha="center", va="center", size=9, bbox=style
        )
for start, end, bend in WAY:
    ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
    arrow = {"arrowstyle": "->", "color": "C1", "connectionstyle": f"arc3,rad={bend}"} | ends
    axes.annotate("", end[::-1], start[::-1], arrowprops=arrow, zorder=5)
axes.text(1.95, 5.5, "small and dense", rotation=90, ha="right", va="center", color="C1", size=9)
axes.text(2.25, 3.05, "all else", ha="center", color="C1", size=9)
axes.set(xlim=(-1.8, 4.7), ylim=(9.6, -0.6))
axes.set_axis_off()
