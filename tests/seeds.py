import pytest


def seeds(count):
    """The first runs in every `make test`, and the others with the slow tests."""
    return [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, count))]
