"""The package imports without its extras, and names the one that a call needs."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys

sys.modules["pandas"] = None
import skgrass

print("imported:", sorted({"dask", "matplotlib"} & set(sys.modules)))

sys.modules["matplotlib"] = None
from skgrass.datasets import load_movielens
from skgrass.plotting import ConvergenceDisplay

display = ConvergenceDisplay({"a": {"loss": [1]}}, x="epoch")
for call in (lambda: load_movielens(sys.argv[1]), display.plot):
    try:
        call()
    except ImportError as error:
        print("ImportError:", error)
"""

pytestmark = pytest.mark.xdist_group("optional libraries")


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """One new process serves all tests, since its imports take seconds."""
    folder = tmp_path_factory.mktemp("movielens")
    (folder / "ratings.csv").write_text("userId,movieId,rating,timestamp\n1,2,3.0,4\n")
    return subprocess.check_output([sys.executable, "-c", SCRIPT, folder], text=True)


def test_importing_skgrass_imports_no_extra(output):
    assert "imported: []" in output


def test_pandas_is_needed_only_to_load(output):
    assert "ImportError: The rating loaders need pandas" in output


def test_matplotlib_is_needed_only_to_draw(output):
    assert "ImportError: ConvergenceDisplay needs matplotlib" in output
