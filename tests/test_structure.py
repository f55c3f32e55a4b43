"""The rules that keep the code easy to change."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skgrass

ROOT = Path(skgrass.__file__).parent
LAYERS = ["_linalg", "_input", "_rows", "_grassmann", "_base"]  # from the bottom up
SUBJECTS = {  # with the other subjects that each may use
    "_pca": [],
    "_completion": ["_pca"],
    "_subspaces": [],
    "_impute": ["_completion"],
    "_recommend": ["_pca", "_completion"],
}


def module_name(file):
    parts = file.relative_to(ROOT.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


FILES = {module_name(file): file for file in ROOT.rglob("*.py")}
TREES = {name: ast.parse(file.read_text()) for name, file in FILES.items()}


def nodes(module, *kinds):
    return [node for node in ast.walk(TREES[module]) if isinstance(node, kinds)]


def imports(module):
    """Return the modules of ours that it names anywhere, also under TYPE_CHECKING."""
    package = ".".join(FILES[module].relative_to(ROOT.parent).parts[:-1])
    found = {alias.name for node in nodes(module, ast.Import) for alias in node.names}
    for node in nodes(module, ast.ImportFrom):
        source = resolve_name("." * node.level + (node.module or ""), package)
        for alias in node.names:
            submodule = f"{source}.{alias.name}"
            found.add(submodule if submodule in FILES else source)
    return found & FILES.keys()


def modules_in(*layers):
    return [name for name in FILES if name.partition(".")[2].split(".")[0] in layers]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    used = {name for module in modules_in(layer) for name in imports(module)}
    assert used and used <= set(modules_in(*LAYERS[: LAYERS.index(layer) + 1]))


@pytest.mark.parametrize("subject", SUBJECTS)
def test_a_subject_reaches_another_only_through_its_init(subject):
    used = {name for module in modules_in(subject) for name in imports(module)}
    outside = used - set(modules_in(subject, *LAYERS))
    assert outside == {f"skgrass.{other}" for other in SUBJECTS[subject]}


def test_no_folder_has_more_than_one_level_of_subfolders():
    assert max(len(file.relative_to(ROOT).parts) for file in FILES.values()) <= 3


def test_the_manual_names_every_private_folder():
    private = {name.split(".")[1] for name in FILES if name.startswith("skgrass._")}
    manual = (Path(__file__).parents[1] / "doc" / "architecture.md").read_text()
    assert private == {*LAYERS, *SUBJECTS}
    assert private == set(re.findall(r"^\| `(_\w+)/`", manual, re.MULTILINE))


def test_no_imports_form_a_circle():
    graph = {module: imports(module) for module in FILES}
    order = graphlib.TopologicalSorter(graph).static_order()  # It names any circle.
    assert set(order) == FILES.keys()


def test_no_subject_uses_a_private_member_of_the_estimators_of_another():
    of_named_tuples = {"_replace", "_asdict", "_fields"}
    used = [
        f"{module}: {ast.unparse(node)}"
        for module in modules_in("_impute", "_recommend")
        for node in nodes(module, ast.Attribute)
        if re.match("_[^_]", node.attr)
        and node.attr not in of_named_tuples
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert not used


def test_no_objective_model_or_sum_is_typed_any():
    names = r"_?(objective|model|sums|problem|snapshot|point|completion|low_rank)_?"
    untyped = []
    for module in modules_in(*LAYERS, *SUBJECTS):
        for node in nodes(module, ast.arg, ast.AnnAssign):
            name = node.arg if isinstance(node, ast.arg) else ast.unparse(node.target)
            is_any = node.annotation and ast.unparse(node.annotation) == "Any"
            if is_any and re.fullmatch(names, name.removeprefix("self.")):
                untyped.append(f"{module}: {name}")
    assert not untyped


def test_a_solver_is_known_by_name_only_to_the_registry():
    def compared(module):
        for comparison in nodes(module, ast.Compare):
            yield from (
                n.value for n in ast.walk(comparison) if isinstance(n, ast.Constant)
            )

    names = {"rsvrg", "rsgd", "rsd", "grouse"}
    assert not [module for module in FILES if names & set(compared(module))]
