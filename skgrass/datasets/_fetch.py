"""Download a MovieLens release into a cache."""

import os
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.error import HTTPError
from urllib.request import urlopen

from sklearn.datasets import get_data_home
from sklearn.utils import Bunch

from skgrass.datasets._movielens import load_movielens
from skgrass.datasets._source import MAX_BYTES
from skgrass.datasets._text import import_pandas

_VERSIONS = ("100k", "1m", "10m", "latest-small", "latest")
_TIMEOUT_SECONDS = 60


def fetch_movielens(
    version: str = "100k",
    *,
    data_home: str | os.PathLike[str] | None = None,
    download_if_missing: bool = True,
    base_url: str = "https://files.grouplens.org/datasets/movielens",
) -> Bunch:
    """Download a MovieLens release once, and load it.

    The archive enters the cache only after it has loaded without error, and is never
    extracted. It is not compared with a published checksum. GroupLens sets the terms of
    use; read them in the archive's README. Needs pandas.

    Parameters
    ----------
    version : {'100k', '1m', '10m', 'latest-small', 'latest'}, default='100k'
        The release. The latest ones change over time; delete the cached archive to renew
        them.
    data_home : str or path-like, default=None
        The archive is kept as ``movielens/ml-<version>.zip`` in this folder. None means
        :func:`sklearn.datasets.get_data_home`.
    download_if_missing : bool, default=True
        If False, a release that is not cached raises a `FileNotFoundError`.
    base_url : str, default='https://files.grouplens.org/datasets/movielens'
        Where ``ml-<version>.zip`` is served. Change it to use a mirror.

    Returns
    -------
    data : Bunch
        As from :func:`load_movielens`.

    Raises
    ------
    OSError
        If the download fails or is not a MovieLens archive.

    Examples
    --------
    >>> from skgrass.datasets import fetch_movielens
    >>> fetch_movielens("100k").matrix.shape  # doctest: +SKIP
    (943, 1682)
    """
    if not isinstance(version, str) or version.lower() not in _VERSIONS:
        raise ValueError(f"version={version!r} is unknown. Use one of {_VERSIONS}.")
    import_pandas()  # Fail before the download rather than after it.
    home = Path(get_data_home() if data_home is None else data_home).expanduser()
    archive = home / "movielens" / f"ml-{version.lower()}.zip"
    if archive.exists():
        try:
            return load_movielens(archive)
        except ValueError as error:
            raise ValueError(f"{error} Delete {archive} to download it again.") from error
    if not download_if_missing:
        raise FileNotFoundError(f"{archive} is missing and download_if_missing=False.")

    url = f"{base_url.rstrip('/')}/{archive.name}"
    archive.parent.mkdir(parents=True, exist_ok=True)
    # On the cache's own file system, so that the final rename is atomic.
    with TemporaryDirectory(dir=archive.parent, prefix=".download-") as folder:
        partial = Path(folder, archive.name)
        try:
            _download(url, partial)
            data = load_movielens(partial)
        except (OSError, HTTPException, ValueError) as error:
            if isinstance(error, HTTPError):
                error.close()
            raise OSError(
                f"Could not fetch {url}: {str(error).rstrip('.')}. Nothing was cached. Try "
                f"again, or download the archive yourself and save it as {archive}."
            ) from error
        partial.replace(archive)
    return data


def _download(url: str, target: Path) -> None:
    with urlopen(url, timeout=_TIMEOUT_SECONDS) as response, target.open("wb") as stream:
        while chunk := response.read(2**20):
            stream.write(chunk)
            if stream.tell() > MAX_BYTES:
                raise OSError(f"the download exceeds the limit of {MAX_BYTES} bytes")
        expected = response.headers.get("Content-Length")
        if expected is not None and stream.tell() != int(expected):
            raise OSError(f"the download ended after {stream.tell()} of {expected} bytes")
        stream.flush()
        os.fsync(stream.fileno())
