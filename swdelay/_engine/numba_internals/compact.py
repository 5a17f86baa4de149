"""A numba pipeline that asks LLVM for small code.

Loops here run over a few states. Unrolled and vectorised for long arrays, as they are by
default, they take twice as long to compile and also run slower.
"""

from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes


class _SizeFirst(lowering.Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "swdelay_compact_lowering"
    lowering_class = _SizeFirst


class CompactPipeline(compiler.CompilerBase):
    """numba's own passes, with the lowering above."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]
