"""Errors for values that no fit can use, raised wherever they are first read."""


def not_finite(allow_nan: bool) -> ValueError:
    found = "infinity" if allow_nan else "NaN or infinity"
    remedy = (
        "Mark missing values with NaN." if allow_nan else "Impute or drop those values."
    )
    return ValueError(f"Input X contains {found}, or a value too large to square. {remedy}")


def check_size(size: float, name: str = "X") -> None:
    """Refuse values whose squares, or products of squares, float64 cannot hold."""
    if size and not 1e-70 < float(size) < 1e70:
        raise ValueError(
            f"{name} has values of size {size:.0e}. Scale it into 1e-70 to 1e70."
        )


def not_finite_for_pca() -> ValueError:
    pointer = "GrassmannMatrixCompletion finds a subspace from rows with missing values."
    return ValueError(f"{not_finite(allow_nan=False)} {pointer}")
