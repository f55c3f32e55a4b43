"""Adding cells to a table of ratings, against a dict."""

import numpy as np
import pytest

from skgrass._recommend.ids import numbered
from skgrass._recommend.table import add_cells, build_table


def as_dict(table):
    cells = table.matrix.tocoo()
    pairs = zip(table.user_ids[cells.row], table.item_ids[cells.col], strict=True)
    return dict(zip(pairs, zip(cells.data, table.weights, strict=True), strict=True))


@pytest.mark.parametrize("as_id", [int, str])
@pytest.mark.parametrize("seed", range(10))
def test_added_cells_replace_their_pairs_and_leave_the_others(seed, as_id):
    rng = np.random.default_rng(seed)

    def draw(count):
        ids = np.array([as_id(i) for i in range(25)], object if as_id is str else int)
        users, items = np.divmod(rng.choice(25 * 25, count, replace=False), 25)
        return ids[users], ids[items], *rng.uniform(1, 5, (2, count))

    users, items, y, weights = draw(15)
    user_ids, rows = numbered(users)
    item_ids, columns = numbered(items)
    table = build_table(user_ids, item_ids, rows, columns, y, weights)
    expected = as_dict(table)
    for count in 1, 3, 1, 200, 2, 200:
        users, items, y, weights = draw(count)
        for user, item, *cell in zip(users, items, y, weights, strict=True):
            expected[user, item] = tuple(cell)
        update = add_cells(table, users, items, y, weights)
        assert (update.table.user_ids[update.row_places[:-1]] == table.user_ids).all()
        moved = update.moved_items(np.arange(len(table.item_ids)) + 1)
        assert (update.table.item_ids[moved > 0] == table.item_ids).all()
        table = update.table
        assert as_dict(table) == expected
        assert table.matrix.has_canonical_format
