"""Every public name has an example in its docstring, and the example is true."""

import doctest

import pytest

import priceopt


@pytest.mark.parametrize("name", priceopt.__all__)
def test_the_example_runs_as_printed(name):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(priceopt, name), name, globs={}):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0
