import doctest
import inspect
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
import yaml

import gridcal as gc
from tests.release.interface import offered, promised

ROOT = Path(__file__).parents[2]
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "gridcal").rglob("*.py")
    if ">>> " in path.read_text()
)


def test_nothing_that_was_promised_is_gone():
    assert sorted(promised() - offered()) == []


def test_nothing_is_public_by_accident():
    assert sorted(offered() - promised()) == [], "If that is meant, run: python -m tests.release.interface"


@pytest.mark.parametrize("name", sorted(set(gc.__all__) - {"__version__", "GridcalError", "GridcalWarning"}))
def test_every_public_name_has_an_example(name):
    assert ">>> " in inspect.getdoc(getattr(gc, name))


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_of_the_docstrings(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.testmod(import_module(module), optionflags=doctest.ELLIPSIS).failed == 0


def test_the_conda_environment_has_the_same_dependencies():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    renamed = {"dask[array]": "dask-core", "eccodes": "python-eccodes", "matplotlib": "matplotlib-base"}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in project["dependencies"] + extras["explore"] + extras["lab"][1:]:
        name, _, version = requirement.lower().partition(">=")
        assert f"{renamed.get(name, name)}>={version}" in conda
