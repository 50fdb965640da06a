"""Problems that have no answer."""


class InfeasibleError(ValueError):
    """The forced changes or the limits leave no allowed prices.

    The message says whether that is proven, or a long search found no prices.

    Examples:
        >>> from priceopt import InfeasibleError, Problem, solve
        >>> try:
        ...     solve(Problem([120], [[10]], cost=1, baseline=[2], max_changes=0, forced=True))
        ... except InfeasibleError as error:
        ...     print(error)
        the forced changes need 1 tags, but max_changes is 0
    """


class NotFoundError(InfeasibleError):
    """The search for an answer within the limits ran out of work, so there may yet be one."""


class UnboundedError(ValueError):
    """The cross effects are so strong that, without price bounds, no ceiling on profit can be shown.

    Finite `lower` and `upper` bounds always mend it.

    Examples:
        >>> from priceopt import Problem, UnboundedError, solve
        >>> shelf = dict(intercept=50, slopes=[[10, -30], [0, 10]], cost=1, baseline=[2, 2], max_changes=2)
        >>> try:
        ...     solve(Problem(**shelf))
        ... except UnboundedError:
        ...     print(solve(Problem(**shelf, lower=1, upper=9)).prices.tolist())
        [9.0, 9.0]
    """
