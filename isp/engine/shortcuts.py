"""Work that Numba's compiler would do in vain, which is a third of a first run.

Numba optimises every small helper alone and makes machine code of it, although kernels only link
its source and optimise that again. It also looks up `+` or `[]` anew for each use.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

_PLAIN_TYPES = (types.Number, types.Boolean, types.Array, types.UniTuple)
_signatures: dict[Any, Any] = {}


@contextmanager
def shortcuts() -> Iterator[None]:
    """Compile with the shortcuts inside this block, which must hold Numba's compiler lock."""
    codegen, typing = cpu_target.target_context.codegen(), cpu_target.typing_context
    if codegen._library_class is _DeferredLibrary:
        yield
        return
    codegen._library_class = _DeferredLibrary
    typing.resolve_function_type = partial(_remembered, typing.resolve_function_type)
    try:
        yield
    finally:
        del codegen._library_class, typing.resolve_function_type


def _remembered(resolve: Any, function: Any, arguments: Any, keywords: Any) -> Any:
    is_operator = getattr(function, "__module__", None) == "_operator"
    if not is_operator or not all(isinstance(one, _PLAIN_TYPES) for one in arguments):
        return resolve(function, arguments, keywords)
    key = (function, *arguments)
    if key not in _signatures:
        _signatures[key] = resolve(function, arguments, keywords)
    return _signatures[key]


class _DeferredLibrary(JITCodeLibrary):
    """Is optimised as a whole, and becomes machine code, only once someone wants to run it."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._has_code = self._is_loaded = False
        self._environments: dict[str, Any] = {}

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        for library in self._linking_libraries:
            self._environments |= getattr(library, "_environments", {})
        if self._is_loaded:
            self.make_code()

    def make_code(self) -> None:
        """Do what was put off."""
        self._ensure_finalized()
        if self._has_code:
            return
        self._has_code = True
        if not self._is_loaded:
            super()._optimize_final_module()
        super()._finalize_final_module()
        # `print` and some errors find their Python objects through these.
        kept = {variable.name for variable in self._final_module.global_variables}
        for name in kept & self._environments.keys():
            self._codegen.set_env(name, self._environments[name])

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if not self._has_code and all(one.name != name for one in self.get_defined_functions()):
            return 0
        self.make_code()
        return super().get_pointer_to_function(name)

    # A plug-in's own Numba function may use Numba's cache, through these two.
    def _set_compiled_object(self, value: Any) -> None:
        self._is_loaded = True
        super()._set_compiled_object(value)

    def _get_compiled_object(self) -> Any:
        self.make_code()
        return super()._get_compiled_object()

    @property
    def codegen(self) -> Any:
        """Numba asks for this only to call `set_env`, which needs machine code."""
        return self._codegen if self._has_code else self

    def set_env(self, name: str, environment: Any) -> None:
        """Keep a function's Python objects until there is code to give them to."""
        self._environments[name] = environment
