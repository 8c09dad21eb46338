"""What a bug report needs to know of the installation."""

import platform

from . import available_targets, current_target

_PACKAGES = (
    "skcumulant",
    "numpy",
    "scipy",
    "pandas",
    "scikit-learn",
    "joblib",
    "threadpoolctl",
    "dask",
    "matplotlib",
)


def show_versions() -> None:
    """Print the versions of skcumulant and what it uses, and the kernels in use.

    Compiled kernels are ``avx512``, ``avx2`` or ``baseline``; the others ``numpy``.
    The environment variable ``SKCUMULANT_KERNELS`` chooses among those available.

    Examples
    --------
    >>> import skcumulant
    >>> skcumulant.show_versions()  # doctest: +ELLIPSIS
    python: ...
    kernels: ... (available: numpy...)
    """
    from importlib.metadata import PackageNotFoundError, version

    print(f"python: {platform.python_version()}")
    print(f"system: {platform.platform()}")
    for package in _PACKAGES:
        try:
            print(f"{package}: {version(package)}")
        except PackageNotFoundError:
            print(f"{package}: not installed")
    print(f"kernels: {current_target()} (available: {', '.join(available_targets())})")
