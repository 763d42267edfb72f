"""Everything in the reference has a numpydoc docstring that names each parameter, and its examples run."""

import doctest
import inspect
import re
from pkgutil import resolve_name

import pytest
from numpydoc.docscrape import NumpyDocString
from sklearn.base import BaseEstimator
from support import ROOT

import superlevel

PATHS = re.findall(r"\.\. auto\w+:: (\S+)", (ROOT / "docs/reference.rst").read_text())
PUBLIC = {path.rpartition(".")[2]: resolve_name(path) for path in PATHS}
CLASSES = {name: one for name, one in PUBLIC.items() if inspect.isclass(one) and not issubclass(one, Exception)}
ESTIMATORS = [name for name, one in CLASSES.items() if issubclass(one, BaseEstimator)]


def is_ours(function):
    return inspect.isroutine(function) and str(getattr(function, "__module__", "")).startswith("superlevel")


def members(kind):
    return {
        f"{owner}.{name}": member
        for owner, one in CLASSES.items()
        for name, member in inspect.getmembers(one, kind)
        if not name.startswith("_")
    }


FUNCTIONS = {name: one for name, one in PUBLIC.items() if inspect.isfunction(one)} | members(is_ours)


def sections(documented):
    return NumpyDocString(inspect.getdoc(documented) or "")


def described(section):
    return [name.strip(" *") for entry in section if entry.desc for name in entry.name.split(",")]


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def test_the_reference_has_all_that_the_package_exports():
    assert set(superlevel.__all__) <= set(PUBLIC)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_its_result(name):
    function, text = FUNCTIONS[name], sections(FUNCTIONS[name])
    assert any(text["Summary"])
    assert described(text["Parameters"]) == parameters(function)
    assert text["Returns"] or inspect.signature(function).return_annotation is None


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_properties(name):
    listed = described(sections(CLASSES[name])["Attributes"])
    properties = inspect.getmembers(CLASSES[name], lambda member: isinstance(member, property))
    assert listed
    assert [key for key, one in properties if not (key.startswith("_") or key in listed or one.__doc__)] == []


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_has_its_parameters_references_and_an_example(name):
    text = sections(CLASSES[name])
    assert described(text["Parameters"]) == parameters(CLASSES[name])
    assert text["References"] and text["Examples"]


DOCUMENTED = PUBLIC | FUNCTIONS


@pytest.mark.parametrize("name", [name for name, one in DOCUMENTED.items() if ">>>" in (one.__doc__ or "")])
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(DOCUMENTED[name]), {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
