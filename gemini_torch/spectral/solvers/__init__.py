"""Every iterative solver, each with its tolerances. They know Λ only by its products."""


class ConvergenceWarning(RuntimeWarning):
    """An iterative solver stopped short of its tolerance."""
