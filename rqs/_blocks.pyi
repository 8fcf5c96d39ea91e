import numpy as np
from numpy.typing import NDArray

_Vector = NDArray[np.float64]
_Indices = NDArray[np.intc]

class Panels:
    bounds: _Indices
    first: _Indices
    node: _Indices
    height: _Indices
    width: _Indices
    entries: int
    symmetric: bool

class BlockElimination:
    block: _Indices
    blocks: Panels
    def __init__(self, source: Panels, block: _Indices) -> None: ...
    def complement_pattern(self) -> tuple[_Indices, _Indices]: ...
    def eliminate(self, values: _Vector, diagonal: _Vector, S: _Vector) -> bool: ...
    def forward(self, x: _Vector) -> None: ...
    def backward(self, x: _Vector) -> None: ...

def find_panels(indices: _Indices, indptr: _Indices, n: int, symmetric: bool) -> Panels: ...
def degree_bounds(source: Panels) -> _Vector: ...
def independent_blocks(
    source: Panels, order: NDArray[np.intp], most_merged: int, most_degree: float
) -> _Indices: ...
