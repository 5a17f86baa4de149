"""Each thing that we ask of numba beyond its public interface, tried on its own.

A failure here after an upgrade means that numba changed. It names the file to mend.
"""

import importlib
import os
import subprocess
import sys
from collections import namedtuple
from contextlib import contextmanager

import llvmlite
import numba
import numpy as np
import pytest

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

Inner = namedtuple("Inner", ["counts", "cursor"])
Outer = namedtuple("Outer", ["first", "inner", "block"])


@contextmanager
def relying_on(what, file):
    """Gives the module, and turns any failure into a plain statement."""
    try:
        yield importlib.import_module(f"swdelay._engine.numba_internals.{file}")
    except (Exception, pytest.fail.Exception) as error:
        raise AssertionError(
            f"numba {numba.__version__} with llvmlite {llvmlite.__version__} breaks "
            f"{what}. Mend swdelay/_engine/numba_internals/{file}.py, or cap "
            f"numba in pyproject.toml. The cause: {error!r:.300}"
        ) from error


def test_the_pipeline_asks_for_small_code():
    with relying_on("the lowering pass that marks functions optsize", "compact") as compact:
        compact_double = numba.njit(pipeline_class=compact.CompactPipeline)(lambda x: 2 * x)
        plain_double = numba.njit(lambda x: 2 * x)
        assert compact_double(21) == plain_double(21) == 42
        assert "optsize" in compact_double.inspect_llvm(compact_double.signatures[0])
        assert "optsize" not in plain_double.inspect_llvm(plain_double.signatures[0])


@pytest.mark.parametrize("decorator", ["inner", "inlined", "unrolled"])
def test_private_options_give_code_that_counts_no_references(decorator):
    with relying_on(f"the options of `{decorator}`, such as _nrt", "compiled") as compiled:
        ratio = getattr(compiled, decorator)(lambda values: values[0] / values[1])
        caller = numba.njit(lambda values: ratio(values))
        assert caller(np.array([6.0, 3])) == 2
        assert caller(np.array([1.0, 0])) == np.inf
        (result,) = ratio.overloads.values()
        assert not result.target_context.enable_nrt, "the option _nrt has no effect"


def test_a_pinned_tuple_reads_and_writes_the_arrays_in_place():
    with relying_on("passing a tuple of arrays as one pointer", "pinning") as pinning:
        cursor = np.zeros(1, [("time", float), ("mode", np.int64)])
        block = np.arange(120.0).reshape(2, 3, 4, 5)
        fields = Outer(np.zeros(2), Inner(np.array([7, 8]), cursor[0]), block)

        @numba.njit
        def visit(outer):
            outer.first[1] = outer.block[1, 2, 0, 3]
            outer.inner.cursor.mode = outer.inner.counts[1]
            return outer.block.shape

        assert visit(pinning.pin(fields)) == block.shape
        assert fields.first.tolist() == [0, block[1, 2, 0, 3]]
        assert cursor["mode"] == 8


class Owner:
    def answer(self, request):
        if request < 0:
            raise KeyboardInterrupt
        return request + 1


def test_compiled_code_calls_python_and_lets_its_errors_out():
    with relying_on("calling Python from code without the GIL", "compiled") as compiled:
        call_python, owner = compiled.call_python, Owner()
        compiled.owners[id(owner)] = owner
        ask = numba.njit(nogil=True)(lambda key, request: call_python(key, request))
        assert ask(id(owner), 41) == 42
        with pytest.raises(KeyboardInterrupt):
            ask(id(owner), -1)


PROGRAM = """
import sys

from swdelay._engine.numba_internals import compiled

compiled._SOURCE_STAMP = int(sys.argv[1])

@compiled.entry
def double(x):
    return 2 * x

print(double(21), len(double.stats.cache_hits))
"""


def test_the_cache_follows_the_source_stamp_and_compiling_is_announced(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(stamp):
        done = subprocess.run(
            [sys.executable, tmp_path / "program.py", stamp],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr[-250:]
        return done.stdout.split(), "compiling the engine" in done.stderr

    with relying_on("the cache's keys, or the event of compiling", "compiled"):
        assert run("1") == (["42", "0"], True)
        assert run("1") == (["42", "1"], False)
        assert run("2") == (["42", "0"], True)
