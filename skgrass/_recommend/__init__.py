"""Tables of users and items: the ratings that users would give, and lists to show them."""

from .recommender import GrassmannRecommender
from .regressor import RatingRegressor

__all__ = ["GrassmannRecommender", "RatingRegressor"]
