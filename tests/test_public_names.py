"""Every public name loads and is documented, and every type that reaches a user is public."""

import ast
import dataclasses
import importlib
import inspect
import itertools
import re
import sys
from pathlib import Path

import pytest

import openmm_gke as gke

MODULES = [
    importlib.import_module(f"openmm_gke{name}")
    for name in ("", ".kinetic", ".systems", ".analysis", ".studies", ".mcmc")
]
PUBLIC = {getattr(module, name) for module in MODULES for name in module.__all__}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("openmm_gke")


def is_a_result(thing):
    """Users receive these and do not call them."""
    return dataclasses.is_dataclass(thing) and thing is not gke.studies.Candidate


def public_callables():
    for thing in filter(is_ours, PUBLIC):
        if inspect.isclass(thing):
            members = (getattr(member, "fget", member) for name, member in inspect.getmembers(thing) if name[0] != "_")
            yield from (member for member in members if inspect.isfunction(member) and is_ours(member))
        if not is_a_result(thing) and not (inspect.isclass(thing) and issubclass(thing, Warning)):
            yield thing


CALLABLES = sorted(set(public_callables()), key=lambda thing: (thing.__qualname__, thing.__module__))


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_every_public_name_loads_and_has_a_docstring(module):
    assert all(getattr(module, public).__doc__ for public in module.__all__ if public != "Observable")  # a type alias
    assert set(module.__all__) <= set(dir(module))


def test_every_public_dataclass_documents_itself_and_its_fields():
    """Python writes a `__doc__` for a dataclass that has none, and keeps none for a field, so this reads the source."""
    for thing in filter(dataclasses.is_dataclass, PUBLIC):
        definition = ast.parse(inspect.getsource(thing)).body[0]
        assert ast.get_docstring(definition), thing
        for line, after in itertools.pairwise([*definition.body, None]) if is_a_result(thing) else ():
            if isinstance(line, ast.AnnAssign) and line.target.id[0] != "_":
                assert isinstance(after, ast.Expr), (thing, line.target.id)


def test_every_public_callable_documents_its_parameters_and_its_result():
    for thing in CALLABLES:
        text, signature = inspect.cleandoc(thing.__doc__ or ""), inspect.signature(thing)
        section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
        listed = {name for line in section.splitlines() if line[0] != " " for name in line.split(", ")}
        assert text, thing
        assert listed == set(signature.parameters) - {"self"}, thing
        if signature.return_annotation not in (None, "None", signature.empty) and listed:
            assert text.startswith("Return") or "Returns\n-------" in text, thing


def test_every_type_that_a_public_callable_returns_is_exported():
    for thing in CALLABLES:
        for name in re.findall(r"(\w+)(?![\w.])", str(inspect.signature(thing).return_annotation)):
            found = vars(sys.modules[thing.__module__]).get(name)
            assert not (inspect.isclass(found) and is_ours(found)) or found in PUBLIC, (thing, name)


def test_the_changelog_and_the_citation_name_the_present_version():
    root = Path(__file__).parent.parent
    assert re.search(r"^## (\S+)", (root / "CHANGELOG.md").read_text(encoding="utf-8"), re.M)[1] == gke.__version__
    assert f"\nversion: {gke.__version__}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")
