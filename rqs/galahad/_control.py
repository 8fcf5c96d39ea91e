"""The control parameters and their defaults. With slots, a misspelt name is an error."""

import sys
from dataclasses import dataclass, field
from typing import TextIO

_EPS = sys.float_info.epsilon
_HUGE = sys.float_info.max


@dataclass(slots=True)
class SLSControl:
    """Controls the factorizations. Attributes that are not listed have no effect.

    Attributes
    ----------
    relative_pivot_tolerance : float
        The threshold for pivoting in "feral" and "mumps", from 0 to 0.5.
    max_iterative_refinements : int
        Steps of refinement that are allowed beyond `IRControl.itref_max`.
    acceptable_residual_relative : float
        If there are such steps, refinement goes on until it meets this backward error too.
    """

    relative_pivot_tolerance: float = 0.01
    max_iterative_refinements: int = 0
    acceptable_residual_relative: float = 10 * _EPS

    error: int = 6
    warning: int = 6
    out: int = 6
    statistics: int = 6
    print_level: int = 0
    print_level_solver: int = 0
    prefix: str = '" - SLS:"'
    bits: int = 32
    block_size_kernel: int = 40
    block_size_elimination: int = 256
    blas_block_size_factorize: int = 16
    blas_block_size_solve: int = 16
    node_amalgamation: int = 32
    initial_pool_size: int = 100_000
    min_real_factor_size: int = 10_000
    min_integer_factor_size: int = 10_000
    max_real_factor_size: int = 2**31 - 1
    max_integer_factor_size: int = 2**31 - 1
    max_in_core_store: int = 2**28 - 1
    array_increase_factor: float = 2.0
    array_decrease_factor: float = 2.0
    pivot_control: int = 1
    ordering: int = 3
    full_row_threshold: int = 100
    row_search_indefinite: int = 10
    scaling: int = 0
    scale_maxit: int = 0
    scale_thresh: float = 0.1
    minimum_pivot_tolerance: float = 0.01
    absolute_pivot_tolerance: float = _EPS
    zero_tolerance: float = 0.0
    zero_pivot_tolerance: float = _EPS
    negative_pivot_tolerance: float = -_HUGE / 2
    static_pivot_tolerance: float = 0.0
    static_level_switch: float = 0.0
    consistency_tolerance: float = _EPS
    acceptable_residual_absolute: float = 10 * _EPS
    multiple_rhs: bool = True
    generate_matrix_file: bool = False
    matrix_file_device: int = 74
    matrix_file_name: str = "MATRIX.out"
    out_of_core_directory: str = ""
    out_of_core_integer_factor_file: str = "factor_integer_ooc"
    out_of_core_real_factor_file: str = "factor_real_ooc"
    out_of_core_real_work_file: str = "work_real_ooc"
    out_of_core_indefinite_file: str = "work_indefinite_ooc"
    out_of_core_restart_file: str = "restart_ooc"


@dataclass(slots=True)
class IRControl:
    """Controls iterative refinement. Attributes that are not listed have no effect.

    Attributes
    ----------
    itref_max : int
        The most steps in one linear solve.
    acceptable_residual_relative : float
        The backward error at which refinement stops.
    """

    itref_max: int = 1
    acceptable_residual_relative: float = 10 * _EPS

    error: int = 6
    out: int = 6
    print_level: int = 0
    prefix: str = '" - IR:"'
    acceptable_residual_absolute: float = 10 * _EPS
    required_residual_relative: float = _EPS**0.2
    record_residuals: bool = False
    space_critical: bool = False
    deallocate_error_fatal: bool = False


@dataclass(slots=True)
class Control:
    """The control parameters, as `initialize` returns them.

    Those not listed are the options of the same name of `rqs.minimize_regularized_quadratic`.

    Attributes
    ----------
    error, out : int or text stream
        Where errors and progress are written. Unit 6 is standard output, and another unit k is
        the file ``fort.k``. A negative unit is silent. Unit 0 is silent as `error`, and standard
        error as `out`.
    print_level : int
        1 prints a line for each iteration, and 2 adds details and times.
    prefix : str
        Starts each printed line, without its first and last characters, which are the quotes.
    dense_factorization : int
        1 asks for dense factors, whichever linear solver is named.
    new_h, new_m, new_a : int
        What to read of the matrix: 0 nothing, 1 its values, 2 its values and its pattern.
    use_initial_multiplier : bool
        Whether to start from `initial_multiplier`.
    symmetric_linear_solver, definite_linear_solver : str
        For problems with and without A. GALAHAD's names select the automatic choice.
    SLS_control : SLSControl
    IR_control : IRControl
    deallocate_error_fatal, problem, problem_file
        Have no effect.
    """

    error: int | TextIO = 6
    out: int | TextIO = 6
    problem: int = 0
    print_level: int = 0
    dense_factorization: int = 0
    new_h: int = 2
    new_m: int = 2
    new_a: int = 2
    max_factorizations: int = -1
    inverse_itmax: int = 2
    taylor_max_degree: int = 3
    initial_multiplier: float = 0.0
    lower: float = -_HUGE
    upper: float = _HUGE
    stop_normal: float = _EPS**0.75
    stop_hard: float = _EPS**0.75
    start_invit_tol: float = 0.5
    start_invitmax_tol: float = 0.1
    use_initial_multiplier: bool = False
    initialize_approx_eigenvector: bool = True
    space_critical: bool = False
    deallocate_error_fatal: bool = False
    problem_file: str = "rqs_problem.data"
    symmetric_linear_solver: str = "sils"
    definite_linear_solver: str = "sils"
    prefix: str = ""
    method: str = "taylor"
    SLS_control: SLSControl = field(default_factory=SLSControl)
    IR_control: IRControl = field(default_factory=IRControl)
