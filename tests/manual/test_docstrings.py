"""Every public name has a docstring, and its example runs."""

import doctest
import inspect
from functools import cached_property
from importlib import import_module

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import sensifit
from sensifit.examples import write_example

MODULES = ("sensifit", "sensifit.plot", "sensifit.optimize", "sensifit.examples")


def public_names():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isclass(item) or inspect.isfunction(item):
                yield pytest.param(item, id=f"{module.__name__}.{name}")


def members_of(item):
    kinds = (property, cached_property, classmethod, staticmethod)
    own = vars(item) if inspect.isclass(item) else {}
    return {
        name: member
        for name, member in own.items()
        if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, kinds))
    }


@pytest.mark.parametrize("item", list(public_names()))
def test_a_public_name_is_documented_with_an_example(item):
    assert [name for name, member in members_of(item).items() if not member.__doc__] == []
    assert ">>>" in (item.__doc__ or "")


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    matplotlib.use("Agg")
    problem = sensifit.load(write_example("alpha-pinene", tmp_path_factory.mktemp("example")))
    result = sensifit.fit(problem, n_starts=4, seed=0, workers=1)
    profiles = sensifit.profile(result, workers=1)
    return {
        "sensifit": sensifit,
        "np": np,
        "problem": problem,
        "result": result,
        "profiles": profiles,
        "posterior": sensifit.sample(result, chains=2, seed=0, workers=1),
    }


@pytest.mark.manual
@pytest.mark.parametrize("item", list(public_names()))
def test_the_examples_in_a_docstring_run(item, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example("alpha-pinene", ".")
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name, documented in {item.__name__: item, **members_of(item)}.items():
        text = inspect.getdoc(documented) or ""
        runner.run(doctest.DocTestParser().get_doctest(text, dict(names), name, None, None))
    pyplot.close("all")
    assert runner.tries > 0
    assert runner.failures == 0
