"""The one way to compile: Numba with our flags, and a cache that is safe to rely on.

Numba's own cache fails where no folder is writable and misses edits to callees in other files.
This one is keyed on the source of a kernel and of all that it calls, lives in the user's cache
folder, and falls back to compiling when a file cannot be read or written.
"""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from isp.engine import arguments
from isp.engine.arguments import NamedKernel, add_entry
from isp.engine.claims import Claim, Claimed
from isp.engine.compiling import announce_compilation, counted_as_compiling
from isp.engine.shortcuts import shortcuts
from isp.errors import SettingError
from isp.files import write_file

if numba.config.DISABLE_JIT:
    raise SettingError(
        "NUMBA_DISABLE_JIT is set, but camtwin's kernels only run compiled: they use vector "
        "instructions and are called by address. Unset it; NUMBA_BOUNDSCHECK=1 finds bad indexes"
    )

Function = TypeVar("Function", bound=Callable[..., Any])

# Without reassociation or reciprocal estimates, a vector lane and a scalar remainder round alike,
# so results do not depend on where a strip starts. Kernels must not be given NaN or infinity.
_FAST_MATH = {"contract", "nnan", "ninf", "nsz"}
_OWN_FILES = (__file__, arguments.__file__)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(
    *, distinct: bool = ..., fastmath: bool = ..., allocates: bool = ...
) -> Callable[[Function], Function]: ...
def kernel(
    function: Callable[..., Any] | None = None,
    /,
    *,
    distinct: bool = False,
    fastmath: bool = True,
    allocates: bool = True,
) -> Any:
    """Compile a function on first use, without the GIL, and cache it on disk.

    Parameters
    ----------
    distinct
        Promise that no array written to overlaps another argument, which lets loops over many
        rows vectorise.
    fastmath
        Turn this off for code that must see NaN or infinity.
    allocates
        Turn this off for code that neither makes nor returns an array. It then counts no
        references, and so compiles and runs faster.

    A step's kernel takes a `Tile`, then its numbers as keyword-only arguments. Each is annotated
    as float (it arrives as float32), int, bool, or np.ndarray (flat float32).
    """
    if function is None:
        return partial(kernel, distinct=distinct, fastmath=fastmath, allocates=allocates)
    _remember_source(function)
    is_named = function.__code__.co_kwonlyargcount > 0
    options = {
        "nogil": True,
        "_nrt": allocates,
        "error_model": "numpy",
        "fastmath": _FAST_MATH if fastmath else False,
        "no_cfunc_wrapper": not is_named,
        "pipeline_class": _DistinctCompiler if distinct else _Compiler,
    }
    dispatcher = _cached(function, options)
    # These two are how the compiler finds a kernel that another one calls. It becomes part of the
    # caller, and so needs neither a file in the cache nor an entry for Python.
    callee = cache(lambda: numba.njit(function, **options, no_cpython_wrapper=True))
    dispatcher.get_call_template = lambda *call: callee().get_call_template(*call)
    dispatcher.get_overload = lambda signature: callee().get_overload(signature)
    return NamedKernel(function, dispatcher) if is_named else dispatcher


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    dispatcher: Any = numba.njit(function, **options)
    dispatcher._cache = _SourceCache(function, options)
    dispatcher.compile = partial(dispatcher._cache.compile, dispatcher.compile)
    return dispatcher


@cache
def for_native_calls(dispatcher: Any) -> Any:
    """Return a kernel without its entry for Python, which is slow to compile."""
    if not isinstance(dispatcher._cache, _SourceCache):
        return dispatcher
    return _cached(dispatcher.py_func, dispatcher._cache.options | {"no_cpython_wrapper": True})


def compile_in_any_order(jobs: Sequence[Callable[[], object]]) -> None:
    """Run jobs that each compile one kernel, and last those that another process is busy with."""
    with global_compiler_lock:
        later = []
        for job in jobs:
            _SourceCache.waits = False
            try:
                job()
            except Claimed:
                later.append(job)
            finally:
                _SourceCache.waits = True
        for job in later:
            job()


def inline(function: Function) -> Function:
    """Mark a small helper that is compiled into the kernels that call it."""
    _remember_source(function)
    options = {"error_model": "numpy", "fastmath": _FAST_MATH, "forceinline": True}
    register = numba.extending.register_jitable(**options, no_cfunc_wrapper=True)
    return cast(Function, register(function))


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        if not self.state.flags.no_cfunc_wrapper:
            # Our entry takes the place of Numba's wrapper for C, and so is cached with the kernel.
            context = self.state.targetctx
            self.state.targetctx = context.subtarget(
                create_cfunc_wrapper=partial(add_entry, context)
            )
        return super().define_pipelines()


class _DistinctCompiler(_Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


@cache
def cache_folder() -> Path | None:
    """Return the first writable of CAMTWIN_CACHE_DIR, the user's cache, and a temporary folder."""
    chosen = os.environ.get("CAMTWIN_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    user = os.getuid() if hasattr(os, "getuid") else 0
    candidates: list[Callable[[], Path]] = [
        lambda: Path(chosen or Path(base, "camtwin")).expanduser(),
        lambda: Path(tempfile.gettempdir(), f"camtwin-{user}"),
    ]
    for candidate in candidates:
        with suppress(OSError, RuntimeError):
            folder = candidate()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached files are machine code: never load them from another user's folder.
            if os.access(folder, os.W_OK) and folder.stat().st_uid == user:
                return folder
    return None


class _SourceCache(NullCache):
    """One file for each source and signature, so that processes never race over an index."""

    # Numba's lock guards this.
    waits = True

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self.options = function, options
        self._compiling = ExitStack()

    def compile(self, numbas_own: Callable[[Any], Any], signature: Any) -> Any:
        """Load or compile, as the dispatcher would, and give up the claim however that ends."""
        with global_compiler_lock, counted_as_compiling(), self._compiling:
            return numbas_own(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Machine code needs only the runtime. Numba's own cache loads the whole compiler here,
        # which takes longer than developing a 24 MP frame.
        rtsys.initialize(context)
        with suppress(OSError):
            path = self._path(signature, context.codegen())
            if (result := _loaded(path, context)) is not None:
                return result
            self._compiling.callback(Claim(path, wait=_SourceCache.waits).release)
            # Another process may have held the claim, and done the work.
            if (result := _loaded(path, context)) is not None:
                announce_compilation()
                return result
        announce_compilation()
        self._compiling.enter_context(shortcuts())
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        result.library.make_code()
        if not result.library.has_dynamic_globals:
            with suppress(OSError):
                data = serialize.dumps(result._reduce())
                write_file(
                    self._path(signature, result.codegen), hashlib.sha256(data).digest() + data
                )

    def _path(self, signature: Any, codegen: Any) -> Path:
        folder = cache_folder()
        if folder is None:
            raise OSError("no folder is writable")
        build = (numba.__version__, np.__version__, numba.config.BOUNDSCHECK, sys.version)
        variant = (str(signature), self.options.get("no_cpython_wrapper"))
        digest = hashlib.sha256(repr((build, codegen.magic_tuple(), variant)).encode())
        for part in (*map(_source, _OWN_FILES), *_dependencies(self._function, set())):
            digest.update(part)
        return folder / f"{self._function.__name__}-{digest.hexdigest()[:32]}.kernel"


def _loaded(path: Path, context: Any) -> Any:
    # A damaged file may fail in any way, and compiling again mends them all.
    with suppress(Exception):
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            return compiler.CompileResult._rebuild(context, *pickle.loads(data[32:]))
    return None


def _remember_source(function: Callable[..., Any]) -> None:
    """Hash the files now: by the first call, an edit or an upgrade may have replaced them."""
    with suppress(OSError):
        for file in (*_OWN_FILES, function.__code__.co_filename):
            _source(file)


@cache
def _source(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()


def _dependencies(value: Any, seen: set[int]) -> Iterator[bytes]:
    """Yield all that a function's machine code depends on: its file, callees and constants."""
    value = getattr(value, "py_func", getattr(value, "_defn", value))
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, int | float | str | tuple | np.generic):
        yield repr(value).encode()
    elif isinstance(value, type):
        yield repr((value.__name__, getattr(value, "_fields", ()))).encode()
    elif inspect.isfunction(value) and id(value) not in seen:
        seen.add(id(value))
        yield f"{value.__module__}.{value.__qualname__}:{value.__code__.co_firstlineno}".encode()
        yield _source(value.__code__.co_filename)
        names = sorted(_names(value.__code__))
        used = [value.__globals__[name] for name in names if name in value.__globals__]
        modules = [item for item in used if inspect.ismodule(item) and item not in (np, numba)]
        used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
        for item in (*used, *(cell.cell_contents for cell in value.__closure__ or ())):
            yield from _dependencies(item, seen)


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
