"""The quantile of a two-sided confidence interval."""

from rhoscope.core.errors import RhoscopeError


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise RhoscopeError(f"The level is {level}. Give a probability, such as 0.95.")
    return level


def student_quantile(level: float, dof: float) -> float:
    """The half width of Student's interval, in standard errors. `dof` may be infinite."""
    from scipy.special import stdtrit

    return float(stdtrit(min(max(dof, 1), 1e9), (1 + checked_level(level)) / 2))
