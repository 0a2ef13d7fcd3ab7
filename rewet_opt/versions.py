"""The versions that a result or a checkpoint was made with."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version
from platform import python_version


@cache
def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "unknown"


def package_versions() -> dict[str, str]:
    packages = {name: _installed(name) for name in ("rewet_opt", "casadi", "numpy", "scipy")}
    return {**packages, "python": python_version()}
