"""A numba pipeline that optimises each function once, and keeps its loops plain.

numba makes machine code of every function, and then optimises it again inside each caller,
and inside each of theirs. Here a function stays as it was written until an entry point
gathers all that it needs. That takes a first run's wait to between a half and a third of
plain `njit`'s, and the code is as fast.
"""

import gc
from typing import Any

from llvmlite import ir
from numba.core import codegen, compiler, compiler_machinery, lowering, registry
from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped

# The engine allocates nothing, so it can do without numba's reference counting (_nrt),
# which would cost more than the arithmetic.
OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """Code that waits to be gathered."""

    def finalize(self) -> None:
        self._finalized = True


class _Whole(_Library):
    """An entry point, with a private copy of every part that it calls."""

    def finalize(self) -> None:
        module, needed = self._final_module, list(dict.fromkeys(self._linking_libraries))
        self._linking_libraries.clear()
        public = {each.name for each in module.functions if not each.is_declaration}
        for library in needed:
            if isinstance(library, _Part):
                needed += dict.fromkeys(
                    each for each in library._linking_libraries if each not in needed
                )
                module.link_in(library._final_module, preserve=True)
        for library in needed:
            if not isinstance(library, _Part):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in public:
                function.linkage = "internal"
        super().finalize()


class _PlainLoops(lowering.Lower):
    """Loops here run over a few states. Unrolled and vectorised for long arrays, as they
    are by default, they take twice as long to compile and also run slower."""

    def lower_function_body(self) -> Any:
        entry = super().lower_function_body()
        one = ir.IntType(32)(1)
        hints = [["llvm.loop.unroll.runtime.disable"], ["llvm.loop.isvectorized", one]]
        nodes = [self.module.add_metadata(hint) for hint in hints]
        loop = ir.MDValue(self.module, [], name=str(len(self.module.metadata)))
        loop.operands = (loop, *nodes)  # LLVM wants a loop's hints to start with themselves
        for block in self.function.blocks:
            if isinstance(block.terminator, ir.Branch | ir.ConditionalBranch):
                block.terminator.set_metadata("llvm.loop", loop)
        return entry


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed.NativeLowering):
    _name = "swdelay_lowering"
    lowering_class = _PlainLoops

    def run_pass(self, state: Any) -> bool:
        kind = _Part if state.flags.no_compile else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().run_pass(state)


# For closures and array expressions, which the engine has none of.
_NEEDLESS = (untyped.InlineClosureLikes, typed.NopythonRewrites, typed.InlineOverloads)


class Pipeline(compiler.CompilerBase):
    """numba's own passes, with the lowering above."""

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes millions of objects, and searching them for garbage is slow.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed.NativeLowering else step, description)
            for step, description in manager.passes
            if step not in _NEEDLESS
        ]
        manager.finalize()
        return [manager]


def compile_part(function: Any, arguments: tuple, *, inline: bool) -> Any:
    """numba's result for a function that only compiled code calls, with no machine code."""
    target, flags = registry.cpu_target, compiler.Flags()
    options = {"nopython": True, "no_cpython_wrapper": True, "forceinline": inline}
    target.options.parse_as_flags(flags, OPTIONS | options)
    flags.no_compile = True
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(
        *contexts, function, arguments, None, flags, {}, pipeline_class=Pipeline
    )
