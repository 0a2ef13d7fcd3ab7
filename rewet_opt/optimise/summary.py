"""What a result says of the NLP behind it."""

from rewet_opt.schema import Record


class NlpSummary(Record):
    """The last NLP solved. `max_defect` is its largest gap in continuity, in scaled states."""

    variables: int
    constraints: int
    iterations: int
    max_defect: float
    jacobian_nonzeros: int
    cells: int
    solves: int  # how many NLPs were solved in all
    total_iterations: int
    integrator: str = "rosenbrock"  # of the shooting intervals; for collocation, of its start and its check
