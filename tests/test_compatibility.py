"""What a release promised: its pickles load, and calls written for it still work.

Each release has a pickle and a record of its interface in ``released/``. Neither is ever edited.
To make a record, run this file as a script with that release installed.
"""

import enum
import functools
import importlib
import inspect
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize as so
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rqs
import rqs.optimize
from rqs import galahad
from rqs.galahad import rqs as galahad_rqs

RELEASED = Path(__file__).parent / "released"
MODULES = ["rqs", "rqs.optimize", "rqs.galahad", "rqs.galahad.rqs"]
H, C = np.array([[1.0, 0, 4], [0, 2, 0], [4, 0, 3]]), np.array([5.0, 0, 4])
ROSENBROCK = {"fun": so.rosen, "x0": [-1.2, 1], "jac": so.rosen_der, "hess": so.rosen_hess}


def plain(value):
    """The content of an object, in built-in types."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, rqs.Status):
        return value.name
    if isinstance(value, LinearOperator):
        return (value @ np.eye(value.shape[1])).round(8).tolist()
    if type(value).__module__.startswith("rqs"):
        fields = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
        return {name: plain(field) for name, field in fields.items() if not callable(field)}
    return value


def assert_holds(new, old, where=""):
    """All of `old` is in `new`, whose dictionaries may have gained keys."""
    if isinstance(old, dict):
        for key, item in old.items():
            assert key in new, f"{where}/{key} is missing"
            assert_holds(new[key], item, f"{where}/{key}")
    elif isinstance(old, list):
        for k, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}/{k}")
    else:
        assert new == old or (new != new and old != old), where


def storable():
    """One of each kind of object that a user might keep."""
    data, control, inform = galahad.initialize()
    matrix = galahad.SMT(type="DENSE", val=H[np.tril_indices(3)])
    galahad.solve(3, 3.0, 1.0, 0.96, C, matrix, data, control, inform)
    refusal = galahad.Inform()
    galahad.solve(3, 1.0, 1.0, 0.0, C, matrix, data, galahad.Control(error=0), refusal)
    options = galahad_rqs.initialize()
    galahad_rqs.load(3, "dense", 6, None, None, None, options)
    galahad_rqs.solve_problem(3, 3.0, 1.0, 0.0, C, 6, matrix.val)
    information = galahad_rqs.information()
    galahad_rqs.terminate()
    regularized, line = rqs.minimize_regularized_quadratic, so.LinearConstraint([1, 1], 1, 1)
    fit = functools.partial(rqs.optimize.least_squares, lambda x: H @ x - C, np.ones(3))
    return {
        "cubic": regularized(H, C, 3, 1, A=[[1, 1, 1]], method="taylor"),
        "trust region": rqs.minimize_trust_region_quadratic(H, [0, 2, 0], 1),
        "failure": regularized(H, C, 3, 1, method="taylor", max_factorizations=1),
        "solver": rqs.Solver(H).solve(C, 3, 1),
        "arc": so.minimize(**ROSENBROCK, method=rqs.optimize.arc),
        "trust_region": so.minimize(**ROSENBROCK, method=rqs.optimize.trust_region),
        "bounded": so.minimize(
            so.rosen, [-1.2, 1], bounds=[(None, 0.5)] * 2, method=rqs.optimize.arc
        ),
        "equality": so.minimize(**ROSENBROCK, constraints=line, method=rqs.optimize.arc),
        "stack": rqs.minimize_trust_region_quadratic(np.array([H, -H]), [C, C], 1),
        "jacobian": rqs.minimize_regularized_least_squares(H[:2], C[:2], 3, 1),
        "infeasible": rqs.minimize_trust_region_quadratic(H, C, 1, A=[[1, 1, 1]], b=[9]),
        "fit": fit(bounds=(0, 2), loss="huber"),
        "equality fit": fit(constraints=so.LinearConstraint([1, 1, 1], 1, 1)),
        "operator fit": fit(lambda x: aslinearoperator(H)),
        "robust operator fit": fit(lambda x: aslinearoperator(H), loss="huber"),
        "galahad": [galahad.initialize()[0], control, inform, refusal, matrix],
        "galahad options": options,
        "galahad information": information,
    }


class Recorder(pickle.Unpickler):
    """Notes the classes and functions that a pickle names."""

    def __init__(self, content):
        super().__init__(io.BytesIO(content))
        self.names = []

    def find_class(self, module, name):
        self.names.append(f"{module}.{name}")
        return super().find_class(module, name)


def parameters(function):
    """As in a definition: ``x=`` has a default, and ``*x=`` is given by keyword only."""
    marks = {"KEYWORD_ONLY": "*{}", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    marks |= {"POSITIONAL_ONLY": "/{}", "POSITIONAL_OR_KEYWORD": "{}"}
    return " ".join(
        marks[p.kind.name].format(p.name) + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    )


def accepts(new, old):
    """Whether each call that fitted the `old` parameters means the same with the `new`."""
    new, old = new.split(), old.split()
    by_place = [[p for p in each if p[0] != "*"] for each in (new, old)]
    if len(by_place[0]) < len(by_place[1]):
        return False
    if any(a not in (b, f"{b}=") for a, b in zip(*by_place, strict=False)):
        return False
    gained = by_place[0][len(by_place[1]) :]
    named = {p.removeprefix("*") for p in gained + new if p in gained or p[0] == "*"}
    wanted = {p.removeprefix("*") for p in old if p[0] == "*"}
    required = {p for p in named if p not in ("", "*") and not p.endswith("=")}
    return required <= wanted and all(p in named or f"{p}=" in named for p in wanted)


def keys(dictionary):
    """The keys, with those of inner dictionaries as paths."""
    for key, value in dictionary.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}/{inner}" for inner in keys(value))


def _is_ours(kind, key):
    return not issubclass(kind, LinearOperator) or not hasattr(LinearOperator, key)


def interface():
    signatures, names = {}, {}
    for module in map(importlib.import_module, MODULES):
        names[module.__name__] = module.__all__
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if not isinstance(thing, type):
                signatures[path] = parameters(thing)
            elif issubclass(thing, enum.Enum):
                names[path] = [f"{key}={m.value}" for key, m in thing.__members__.items()]
            elif not issubclass(thing, dict):
                signatures[path] = parameters(thing)
                # What a class inherits from SciPy changes with SciPy's version.
                own = [key for key in dir(thing) if _is_ours(thing, key)]
                names[path] = [key for key in own if not key.startswith("_")]
                for key, method in inspect.getmembers(thing, inspect.isfunction):
                    if key in own and (key == "__call__" or not key.startswith("_")):
                        signatures[f"{path}.{key}"] = parameters(method)
    objects = storable()
    for kind, value in objects.items():
        if isinstance(value, dict):
            names[f"fields of {kind}"] = list(keys(value))
    result = objects["cubic"]
    signatures["Result.history"] = " ".join(result.history[0]._fields)
    names["Result.time"] = list(plain(result.time))
    return {"signatures": signatures, "names": {k: " ".join(v) for k, v in names.items()}}


class AcrossSciPy(pickle.Unpickler):
    """SciPy 1.18 cannot load its own operators from earlier versions, and a fit holds the caller's.

    This supplies what they lack. Our classes get no help.
    """

    def find_class(self, module, name):
        kind = super().find_class(module, name)
        if not (module.startswith("scipy.sparse.linalg") and hasattr(kind, "__setstate__")):
            return kind

        def restore(operator, state):
            operator.__class__ = kind
            operator.__setstate__({"_xp": np.empty(0), "ndim": 2} | state)

        return type(name, (kind,), {"__setstate__": restore})


def released_pickle(release):
    pytest.importorskip("numpy._core", reason="arrays pickled by NumPy 2 need NumPy 1.26.1")
    return AcrossSciPy(io.BytesIO((RELEASED / f"{release}.pickle").read_bytes())).load()


@pytest.mark.parametrize("release", ["70b0122", "b68e1c4"])
class TestRelease:
    def test_its_pickle_loads_whole(self, release):
        stored = released_pickle(release)
        objects = stored["objects"]
        assert_holds(plain(objects), stored["plain"])
        assert type(objects["cubic"]) is rqs.Result
        assert objects["failure"].status is rqs.Status.ITERATION_LIMIT
        assert type(objects["galahad"]["inform"].history[0]) is galahad.History
        assert "multiplier" in repr(objects["cubic"])
        assert_holds(plain(pickle.loads(pickle.dumps(objects))), stored["plain"])

    def test_its_pickled_controls_still_solve(self, release):
        old = released_pickle(release)["objects"]["galahad"]
        data, _, inform = galahad.initialize()
        galahad.solve(3, 3.0, 1.0, 0.96, C, old["matrix"], data, old["control"], inform)
        assert inform.obj_regularized == pytest.approx(old["inform"].obj_regularized)

    def test_its_interface_is_kept(self, release):
        old, new = json.loads((RELEASED / f"{release}.json").read_text()), interface()
        for path, names in old["names"].items():
            assert set(names.split()) <= set(new["names"][path].split()), path
        for path, signature in old["signatures"].items():
            assert accepts(new["signatures"][path], signature), path


@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_new_pickles_name_nothing_private(protocol):
    objects = storable()
    recorder = Recorder(pickle.dumps(objects, protocol))
    assert_holds(plain(recorder.load()), plain(objects))
    ours = {name for name in recorder.names if name.startswith("rqs.")}
    assert {"rqs.Result", "rqs.Status", "rqs.galahad.Data", "rqs.galahad.History"} <= ours
    assert not [name for name in ours if "._" in name]


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("a b= *c= **", True),
        ("a= b= d= *c= *e= **", True),
        ("a b= c= **", True),
        ("a *c= **", False),
        ("a d= *c= **", False),
        ("a d= b= *c= **", False),
        ("a *b= *c= **", False),
        ("/a b= *c= **", False),
        ("a b *c= **", False),
        ("a b= *c **", False),
        ("a b= *c= *d **", False),
        ("a b= **", False),
        ("a b= *c=", False),
    ],
)
def test_which_changes_of_signature_pass(new, kept):
    assert accepts(new, "a b= *c= **") == kept


# Signatures do not show what ``**options`` takes, so each released option is given a value.
SOLVE_OPTIONS = {
    **{"f": 0.0, "method": "taylor", "tol": 1e-10, "stop_normal": 1e-10, "stop_hard": 1e-10},
    **{"max_factorizations": 50, "initial_multiplier": 2.0, "lower": 0.0, "upper": 100.0},
    **{"taylor_max_degree": 2, "inverse_itmax": 3, "initialize_approx_eigenvector": True},
    **{"start_invit_tol": 0.4, "start_invitmax_tol": 0.2, "space_critical": True},
    **{"definite_linear_solver": "dense", "symmetric_linear_solver": "dense", "pivot_tol": 0.1},
    **{"max_refinements": 2, "refinement_tol": 1e-14, "triangle": "lower", "disp": 0},
    **{"callback": lambda state: None, "workers": 1, "comm": None},
}
OUTER_OPTIONS = {
    **{"maxiter": 500, "gtol": 1e-8, "tol": 1e-8, "eta": 0.2, "M": np.eye(2), "disp": False},
    **{"initial_trust_radius": 0.5, "max_trust_radius": 10.0, "return_all": True},
    **{"inexact": False, "subproblem_maxiter": 50, "workers": 1},
    **{"xtol": 1e-14, "ftol": 1e-15, "hess_sparsity": None, "finite_diff_rel_step": 1e-7},
}


@pytest.mark.parametrize(
    ("function", "method", "arguments"),
    [
        (rqs.minimize_regularized_quadratic, rqs.Solver.solve, (C, 3, 1)),
        (rqs.minimize_trust_region_quadratic, rqs.Solver.solve_trust_region, (C, 1)),
    ],
)
def test_released_options_of_a_solve(function, method, arguments):
    lower, expected = np.tril(H), function(H, *arguments).x
    assert function(lower, *arguments, **SOLVE_OPTIONS).x == pytest.approx(expected, abs=1e-8)
    assert method(rqs.Solver(lower, **SOLVE_OPTIONS), *arguments).x == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.filterwarnings("error")  # an unknown option only warns
@pytest.mark.parametrize("method", [rqs.optimize.arc, rqs.optimize.trust_region])
def test_released_options_of_a_minimisation(method):
    result = so.minimize(**ROSENBROCK, method=method, options=OUTER_OPTIONS)
    assert result.x == pytest.approx([1, 1])
    assert result.allvecs[-1] == pytest.approx(result.x)


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
