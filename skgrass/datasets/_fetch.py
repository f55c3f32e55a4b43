"""Download a MovieLens release into a cache."""

import os
import re
import zipfile
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.error import HTTPError

from sklearn.datasets import fetch_file, get_data_home
from sklearn.utils import Bunch

from skgrass.datasets._movielens import load_movielens, locate_ratings
from skgrass.datasets._text import import_pandas


class _Release(NamedTuple):
    folders: tuple[str, ...]
    ratings_file: str
    sizes: tuple[int, ...]  # The numbers of ratings that it has been published with.


_RELEASES = {
    "100k": _Release(("ml-100k",), "u.data", (100_000,)),
    "1m": _Release(("ml-1m",), "ratings.dat", (1_000_209,)),
    "10m": _Release(("ml-10m100k", "ml-10m"), "ratings.dat", (10_000_054,)),
    "latest-small": _Release(("ml-latest-small",), "ratings.csv", (100_004, 100_836)),
    "latest": _Release(("ml-latest",), "ratings.csv", ()),
}
_VERSIONS = tuple(_RELEASES)


def fetch_movielens(
    version: str = "100k",
    *,
    data_home: str | os.PathLike[str] | None = None,
    download_if_missing: bool = True,
    base_url: str = "https://files.grouplens.org/datasets/movielens",
) -> Bunch:
    """Download a MovieLens release once, and load it.

    The download enters the cache only if it is a zip archive of this release that loads
    without error, and it is never extracted. It is not compared with a published checksum.
    GroupLens sets the terms of use; read them in the archive's README. Needs pandas.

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
        If the download fails or is not the archive of this release.

    Examples
    --------
    >>> from skgrass.datasets import fetch_movielens
    >>> fetch_movielens("100k").matrix.shape  # doctest: +SKIP
    (943, 1682)
    """
    if not isinstance(version, str) or version.lower() not in _VERSIONS:
        raise ValueError(f"version={version!r} is unknown. Use one of {_VERSIONS}.")
    version = version.lower()
    import_pandas()  # Fail before the download rather than after it.
    home = Path(get_data_home() if data_home is None else data_home).expanduser()
    archive = home / "movielens" / f"ml-{version}.zip"
    if archive.exists():
        try:
            return _load_release(archive, version)
        except ValueError as error:
            raise ValueError(f"{error} Delete {archive} to download it again.") from error
    if not download_if_missing:
        raise FileNotFoundError(f"{archive} is missing and download_if_missing=False.")

    url = f"{base_url.rstrip('/')}/{archive.name}"
    archive.parent.mkdir(parents=True, exist_ok=True)
    # On the cache's own file system, so that the final rename is atomic.
    with TemporaryDirectory(dir=archive.parent, prefix=".download-") as folder:
        try:
            partial = fetch_file(url, folder, archive.name, n_retries=0)
            data = _load_release(partial, version)
        except (OSError, HTTPException, ValueError) as error:
            if isinstance(error, HTTPError):
                error.close()
            raise OSError(
                f"Could not fetch {url}: {str(error).rstrip('.')}. Nothing was cached. Try "
                f"again, or download the archive yourself and save it as {archive}."
            ) from error
        partial.replace(archive)
    return data


def _load_release(archive: Path, version: str) -> Bunch:
    """Load an archive unless it shows itself to be another release.

    A mirror may have packed the files again, with another folder or none.
    """
    if not zipfile.is_zipfile(archive):
        with archive.open("rb") as stream:
            start = stream.read(60)
        raise ValueError(
            f"{archive.name} is damaged or not a zip archive. It starts with {start!r}."
        )
    release = _RELEASES[version]
    wrong = f"{archive.name} is not the {version} release of MovieLens"
    file, _ = locate_ratings(archive)
    folder = file.location.parent.name
    names_a_release = re.fullmatch(r"ml-(\d+[km](100k)?|latest(-small)?)", folder)
    if file.name != release.ratings_file or (
        names_a_release and folder not in release.folders
    ):
        raise ValueError(
            f"{wrong}: it holds {file.member} rather than "
            f"{release.folders[0]}/{release.ratings_file}."
        )
    data = load_movielens(archive)
    size = len(data.ratings)
    for name, other in _RELEASES.items():
        if name != version and size in other.sizes:
            raise ValueError(f"{wrong}: it holds {size} ratings, as {name} does.")
    return data
