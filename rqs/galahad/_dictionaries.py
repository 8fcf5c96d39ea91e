"""The dictionaries of GALAHAD's Python interface, from and to `Control` and `Inform`."""

import copy
import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

from ._control import Control
from ._inform import Inform
from ._options import integer, real


def _each(value: Any, names: str, prefix: str = "") -> dict[str, Any]:
    return {prefix + name: value for name in names.split()}


# The settings of METIS, which have no effect.
_NODEND_OPTIONS = {
    **{"version": "5.2", "error": 6, "out": 6, "print_level": 0, "prefix": '""'},
    **{"no_metis_4_use_5_instead": True, "metis4_ctype": 3, "metis4_pfactor": -1},
    **_each(0, "ptype dbglvl", "metis4_"),
    **_each(1, "itype rtype oflags nseps", "metis4_"),
    **_each(-1, "ncuts seed minconn contig niparts twohop fast", "metis5_"),
    **_each(0, "ptype dbglvl no2hop ccorder pfactor ondisk dropedges", "metis5_"),
    **_each(1, "ctype compress nseps", "metis5_"),
    **_each(2, "objtype iptype rtype", "metis5_"),
    **{"metis5_niter": 10, "metis5_ufactor": 200},
}

# Figures that only GALAHAD's linear solvers report, with the values that mean unknown there.
_ALLOCATION = {"status": 0, "alloc_status": 0, "bad_alloc": ""}
_SILS_SIZES = _each(-1, "nrltot nirtot nrlnec nirnec maxfrt") | _each(-1.0, "opsa opse")
_EXTERNAL = "order_external analyse_external factorize_external solve_external"
_UNKNOWN_SLS_INFORM: dict[str, Any] = {
    **_ALLOCATION,
    **_each(0, "more_info out_of_range duplicates upper missing_diagonals num_zero lapack_error"),
    **_each(-1, "entries max_depth_assembly_tree nodes_assembly_tree max_task_pool_size"),
    **_each(-1, "desirable necessary factors", "real_size_"),
    **_each(-1, "desirable necessary factors", "integer_size_"),
    **_each(-1, "max_front_size compresses_real compresses_integer two_by_two_pivots rank"),
    **_each(-1, "semi_bandwidth delayed_pivots pivot_sign_changes static_pivots"),
    **_each(-1, "first_modified_pivot negative_eigenvalues"),
    **_each(-1, "assembly elimination blas", "flops_"),
    **_each(-1.0, "largest_modified_pivot condition_number_1 condition_number_2"),
    **_each(-1.0, "backward_error_1 backward_error_2 forward_error"),
    **_each(1.0, "minimum_scaling_factor maximum_scaling_factor"),
    "iterative_refinements": 0,
    "alternative": False,
    "sils_ainfo": {
        **_SILS_SIZES,
        **_each(0, "flag more nsteps ncmpa oor dup stat faulty"),
        **_each(-1, "nrladu niradu"),
    },
    "sils_finfo": {
        **_SILS_SIZES,
        **_each(-1, "nebdu nrlbdu nirbdu ncmpbr ncmpbi ntwo neig delay signc nstatic modstep"),
        **_each(-1, "rank stat faulty step"),
        **{"flag": 0, "more": 0, "opsb": -1.0, "maxchange": -1.0, "smin": 0.0, "smax": 0.0},
    },
    "sils_sinfo": _each(-1, "flag stat") | _each(-1.0, "cond cond2 berr berr2 error"),
    "time": _each(0.0, _EXTERNAL) | _each(0.0, _EXTERNAL, "clock_"),
    "nodend_inform": {
        **_ALLOCATION,
        "version": "",
        "time": _each(0.0, "total metis clock_total clock_metis"),
    },
}
_REPORTED = (
    *("status", "alloc_status", "factorizations", "max_entries_factors", "len_history", "obj"),
    *("obj_regularized", "x_norm", "multiplier", "pole", "dense_factorization", "hard_case"),
    "bad_alloc",
)


def default_options() -> dict[str, Any]:
    options = dataclasses.asdict(Control(prefix='""'))
    del options["method"]
    options["sls_options"] = options.pop("SLS_control") | {"nodend_options": dict(_NODEND_OPTIONS)}
    options["ir_options"] = options.pop("IR_control")
    return options


def with_options(control: Control, options: Mapping[str, Any] | None) -> Control:
    """A copy of the control, with these options checked and set."""
    if options is None:
        return control
    given = _checked("options", options, default_options() | {"method": ""})
    SLS, IR = given.pop("sls_options", {}), given.pop("ir_options", {})
    SLS.pop("nodend_options", None)
    given["SLS_control"] = dataclasses.replace(control.SLS_control, **SLS)
    given["IR_control"] = dataclasses.replace(control.IR_control, **IR)
    return dataclasses.replace(control, **given)


def _checked(name: str, value: Any, default: Any) -> Any:
    """The value, if it has the type of the default."""
    if isinstance(default, dict):
        if not isinstance(value, Mapping):
            raise TypeError(f"{name} must be a dictionary")
        if unknown := [key for key in value if key not in default]:
            raise ValueError(f"{name}[{unknown[0]!r}] is not an option")
        return {key: _checked(f"{name}[{key!r}]", value[key], default[key]) for key in value}
    if isinstance(default, str):
        if not isinstance(value, str):
            raise TypeError(f"{name} must be a string, not {value!r}")
        return value
    if name in ("options['error']", "options['out']") and hasattr(value, "write"):
        return value
    return real(name, value) if isinstance(default, float) else integer(name, value)


def as_dictionary(inform: Inform) -> dict[str, Any]:
    time, SLS = dataclasses.asdict(inform.time), copy.deepcopy(_UNKNOWN_SLS_INFORM)
    SLS.update(status=inform.SLS_inform.status, entries_in_factors=inform.max_entries_factors)
    for clock in ("", "clock_"):
        spent = {clock + phase: time[clock + phase] for phase in ("analyse", "factorize", "solve")}
        SLS["time"] |= spent | {clock + "total": sum(spent.values())}
    IR = _ALLOCATION | {"norm_initial_residual": sys.float_info.max}
    IR |= dataclasses.asdict(inform.IR_inform)
    reported = {name: getattr(inform, name) for name in _REPORTED}
    return reported | {"time": time, "sls_inform": SLS, "ir_inform": IR}
