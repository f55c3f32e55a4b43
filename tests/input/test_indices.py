"""Bad indices are refused before compiled code, ours or SciPy's, can follow them."""

import numpy as np
import pytest
from cases import BAYES, COMPLETIONS, PCA, D, N, assert_same_fit, over, stored, unconverged
from numpy.testing import assert_allclose
from scipy import sparse

pytestmark = unconverged


def put(name, position, value):
    return lambda X: getattr(X, name).__setitem__(position, value)


def swap(name, change):
    return lambda X: setattr(X, name, change(getattr(X, name)))


def swap_coo_rows(change):
    def damage(X):
        if hasattr(X, "coords"):  # The `row` property would cast them back.
            X.coords = (change(X.row), X.col)
        else:
            X.row = change(X.row)

    return damage


COMPRESSED = {
    "index too large": put("indices", 3, N),
    "negative index": put("indices", 3, -1),
    "float indices": swap("indices", lambda a: a + 0.5),
    "short indices": swap("indices", lambda a: a[:-1]),
    "short data": swap("data", lambda a: a[:-1]),
    "short indptr": swap("indptr", lambda a: a[:-1]),
    "indptr falls": put("indptr", 2, 0),
    "indptr is negative": put("indptr", 0, -1),
    "indptr starts late": put("indptr", 0, 1),
    "indptr overshoots": put("indptr", -1, N * D + 1),
}
DAMAGE = {
    **{(form, name): f for form in ("csr", "csc", "bsr") for name, f in COMPRESSED.items()},
    ("coo", "row too large"): put("row", 3, N),
    ("coo", "column too large"): put("col", 3, D),
    ("coo", "negative row"): put("row", 3, -1),
    ("coo", "negative column"): put("col", 3, -1),
    ("coo", "short data"): swap("data", lambda a: a[:-1]),
    ("coo", "short rows"): swap_coo_rows(lambda a: a[:-1]),
    ("coo", "float rows"): swap_coo_rows(lambda a: a + 0.5),
    ("lil", "index too large"): lambda X: X.rows[3].__setitem__(-1, D),
    ("lil", "negative index"): lambda X: X.rows[3].__setitem__(0, -1),
    ("lil", "short data"): lambda X: X.data[3].pop(),
    ("lil", "long data"): lambda X: X.data[3].append(1.0),
    ("lil", "short rows"): swap("rows", lambda a: a[:-1]),
    ("dok", "index too large"): lambda X: X.setdefault((3, D), 1.0),
    ("dok", "negative index"): lambda X: X.setdefault((-1, 3), 1.0),
    ("dia", "short data"): swap("data", lambda a: a[:-1]),
    ("dia", "short offsets"): swap("offsets", lambda a: a[:-1]),
}


@pytest.fixture
def no_conversion(monkeypatch):
    """Return a function that fails the test if SciPy is asked to convert `X`."""

    def guard(X):
        for name in ("tocsr", "tocsc", "toarray", "tocoo"):
            real = getattr(type(X), name)

            def convert(self, *args, name=name, real=real, **kwargs):
                harmless = name == f"to{X.format}" or X.format == "dok"
                assert self is not X or harmless, f"{name} ran on a malformed matrix"
                return real(self, *args, **kwargs)

            monkeypatch.setattr(type(X), name, convert)

    return guard


@over(PCA, BAYES)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize(("form", "fault"), DAMAGE)
def test_malformed_sparse_structure(case, form, fault, no_conversion):
    model = case.brief().fit(case.data())
    X = stored(case.data()).asformat(form)
    DAMAGE[form, fault](X)
    no_conversion(X)
    calls = [model.fit, model.partial_fit, model.transform, model.predict, model.score]
    if case is BAYES:
        calls.append(lambda X: model.predict_entries(X, [0], [0]))
        calls.append(lambda X: model.fit(case.data(), X_val=X))
    padded = case is BAYES and form in ("bsr", "dia")  # Refused whatever they hold.
    for call in calls:
        with pytest.raises(ValueError, match=form if padded else "malformed|ind(ex|ices)"):
            call(X)


@over(PCA, BAYES)
@pytest.mark.parametrize("form", ["csr", "csc"])
def test_spare_room_after_the_last_entry_is_not_read(case, form):
    X, roomy = (stored(case.data()).asformat(form) for _ in range(2))
    roomy.data = np.append(roomy.data, np.inf)
    roomy.indices = np.append(roomy.indices, roomy.indices[:1])
    plain = case.brief().fit(X)
    model = case.brief().fit(roomy)
    assert_same_fit(plain, model)
    assert model.score(roomy) == pytest.approx(plain.score(X))


@over(PCA, BAYES)
def test_stale_canonical_flag_is_not_trusted(case):
    X = stored(case.data()).tocsr()
    assert X.has_canonical_format
    X.indices[0] = D
    with pytest.raises(ValueError, match="malformed"):
        case.make().fit(X)


@over(*COMPLETIONS)
@pytest.mark.parametrize(
    ("rows", "cols", "message"),
    [
        ([N], [0], f"rows.*{N}"),
        ([0], [D], f"cols.*{D}"),
        ([-1], [0], "rows.*-1"),
        ([0], [-1], "cols.*-1"),
        (np.array([2**64 - 1], np.uint64), [0], "rows"),
        ([2**70], [0], "rows"),
        ([0.5], [0], "rows.*integers"),
        ([0], [True], "cols.*integers"),
        ([0, 1], [0, 1, 2], "shape"),
    ],
)
def test_bad_cells_to_predict(case, rows, cols, message):
    X = case.data()
    with pytest.raises(ValueError, match=message):
        case.brief().fit(X).predict_entries(X, rows, cols)


@over(*COMPLETIONS)
@pytest.mark.parametrize(
    ("rows", "cols"), [([], []), (N - 1, D - 1), ([9, 0, 9, 9], np.uint8([3, 1, 3, 0]))]
)
def test_no_cells_one_cell_and_repeated_cells(case, rows, cols):
    X = case.data()
    model = case.brief().fit(X)
    values, std = model.predict_entries(sparse.csr_array(stored(X)), rows, cols, True)
    assert values.shape == std.shape == np.shape(rows)
    assert_allclose(values, model.predict(X)[rows, cols])
