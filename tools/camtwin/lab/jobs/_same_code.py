"""Making sure that a Dask worker runs the same camtwin as we do."""

from collections.abc import Callable, Iterable
from typing import Any

from isp.errors import SettingError

# A version with a digest of the sources, or None without camtwin.
Build = tuple[str, str] | None
# A worker's name, its address and its camtwin.
Introduction = tuple[str, str, Build]
_MOST_NAMED = 8


def portable_functions() -> tuple[Callable[[], Build], Callable[..., Any], Callable[..., Any]]:
    """Return `build`, `introduce` and `call_if_same`, which run where there is no camtwin.

    Dask sends a nested function's code instead of its name. So they use nothing of this module.
    """

    def build():  # type: ignore[no-untyped-def]
        import hashlib
        from importlib import import_module, metadata
        from pathlib import Path

        try:
            packages = [import_module(name) for name in ("camtwin", "isp", "scenes", "sensor_sim")]
            # Kept, since a process goes on with the code that it loaded when the files change.
            kept = vars(packages[0])
            if "_build" not in kept:
                digest = hashlib.sha256()
                for folder in (Path(package.__path__[0]) for package in packages):
                    files = {
                        file.relative_to(folder.parent).as_posix(): file
                        for file in folder.rglob("[!.]*")
                        if file.suffix in (".py", ".toml", ".npy", ".npz")
                    }
                    for name in sorted(name for name in files if "/." not in name):
                        # A checkout on Windows has other line ends, and the same code.
                        content = files[name].read_bytes().replace(b"\r\n", b"\n")
                        digest.update(name.encode() + hashlib.sha256(content).digest())
                kept["_build"] = metadata.version("camtwin"), digest.hexdigest()[:12]
        except ImportError:
            return None
        return kept["_build"]

    def introduce(dask_worker):  # type: ignore[no-untyped-def]
        return str(dask_worker.name), dask_worker.address, build()

    def call_if_same(ours, pickled_call):  # type: ignore[no-untyped-def]
        import pickle

        from distributed import get_worker

        return pickle.loads(pickled_call)() if build() == ours else introduce(get_worker())

    return build, introduce, call_if_same


def refuse_others(workers: Iterable[Introduction], ours: Build) -> None:
    """Stop the run if any of these workers has another camtwin, and name them."""
    others = sorted(
        f"{address if name == address else f'{name} ({address})'} has {_spelled(build)}"
        for name, address, build in workers
        if build != ours
    )
    if others:
        more = f"; and {len(others) - _MOST_NAMED} more" if len(others) > _MOST_NAMED else ""
        raise SettingError(
            f"the Dask worker {'; '.join(others[:_MOST_NAMED])}{more}, but this is "
            f"{_spelled(ours)}. Install the same there and restart the worker, or stop it. "
            "Finished items are kept; run the same command again to go on"
        )


def _spelled(build: Build) -> str:
    return "no camtwin" if build is None else f"camtwin {build[0]} with sources {build[1]}"
