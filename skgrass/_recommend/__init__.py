"""Tables of users and items: the ratings that users would give, and lists to show them.

- The estimators are in `regressor` and `recommender`, and their fitted models in
  `regressor_model` and the folder `picks`. `base` says how an estimator keeps its model.
- `ids`, `timestamps` and `item_features` each read one kind of input, and `events` puts
  together the rows that an estimator is given. `feedback` tells ratings from counts, and
  `slips` judges far ratings.
- `table` holds the ratings with their ids, and adds more. `ratings` updates their model.
- `lists` turns scores into lists of items, and `list_scores` judges such lists.
"""

from .recommender import GrassmannRecommender
from .regressor import RatingRegressor

__all__ = ["GrassmannRecommender", "RatingRegressor"]
