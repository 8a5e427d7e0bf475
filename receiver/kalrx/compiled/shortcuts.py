"""Savings of time at the start, which lean on numba's insides. Where those differ, each does nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import BuiltinFunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

_KNOWN = (0, 66) <= numba.version_info.short <= (0, 68)
_NEEDLESS = "InlineClosureLikes", "NopythonRewrites"
"""Passes for closures and for arithmetic on whole arrays, which kernels do not have."""


def load_quickly(dispatcher: Any) -> Any:
    """Before it loads anything, numba imports all that it might compile. A cached kernel needs none of it."""
    cache = getattr(dispatcher, "_cache", None)
    if cache is not None and hasattr(cache, "_load_overload"):

        def load(signature: Any, context: Any) -> Any:
            with suppress(OSError):
                return cache._load_overload(signature, context)
            return None

        cache.load_overload = load
    return dispatcher


def ignore_constants(dispatcher: Any) -> Any:
    """numba would compile a function again for each constant that it is called with."""
    if _KNOWN:
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: template(
            tuple(map(types.unliteral, given)), named
        )
    return dispatcher


def pipelines() -> tuple[dict[str, Any], dict[str, Any]]:
    """Options for a function that Python calls, and for one that only compiled code calls."""
    if not _KNOWN:
        return {}, {}
    from numba.core.compiler import Compiler

    class Lean(Compiler):
        def define_pipelines(self) -> list[Any]:
            (manager,) = super().define_pipelines()
            manager.passes = [each for each in manager.passes if each[0].__name__ not in _NEEDLESS]
            manager.finalize()
            return [manager]

        def compile_extra(self, function: Any) -> Any:
            with _hurrying(self.state.typingctx):
                return super().compile_extra(function)

    class Draft(Lean):
        """numba would optimise it and make machine code of it, and do both again in each of its callers.

        Once, in the outermost, is enough.
        """

        def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
            library = target.codegen().create_library("draft")
            library._optimize_final_module = lambda: _set_aside(library, self.state)
            library._optimize_functions = lambda module: None
            super().__init__(typing, target, library, *rest)

    return {"pipeline_class": Lean}, {"pipeline_class": Draft}


@contextmanager
def _hurrying(typing: Any) -> Iterator[None]:
    """Until the outermost function is compiled, each operator is typed once, and no garbage is collected."""
    if "resolve_function_type" in vars(typing):
        yield
        return
    resolve, collecting = typing.resolve_function_type, gc.isenabled()
    known: dict[Any, Any] = {}

    def recall(function: Any, given: Any, named: Any) -> Any:
        if named or not isinstance(function, types.Function | BuiltinFunctionType):
            return resolve(function, given, named)
        if (key := (function, *given)) not in known:
            known[key] = resolve(function, given, named)
        return known[key]

    typing.resolve_function_type = recall
    gc.disable()
    try:
        yield
    finally:
        del typing.resolve_function_type
        if collecting:
            gc.enable()


def _set_aside(library: Any, state: Any) -> None:
    """Keep the code for callers to link, and leave the library itself only its variables."""
    module = library._shared_module = library._final_module
    for function in module.functions:
        if not function.is_declaration and function.linkage == llvm.Linkage.external:
            function.linkage = "linkonce_odr"
            if not state.flags.forceinline and state.func_id.func_name in function.name:
                function.add_function_attribute("noinline")  # Or it would be optimised once for each call.
    names = [each.name for each in module.global_variables if "NumbaEnv" in each.name]
    library._final_module = llvm.parse_assembly(
        "".join(f'@"{name}" = common global ptr null\n' for name in names)
    )
    library._final_module.name, library._final_module.triple = module.name, module.triple
    library._final_module.data_layout = module.data_layout
