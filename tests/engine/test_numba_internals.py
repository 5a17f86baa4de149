"""Each thing that we ask of numba beyond its public interface, tried on its own.

A failure here after an upgrade means that numba changed. It names the file to mend.
"""

import importlib
import os
import re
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


def test_the_pipeline_leaves_loops_of_unknown_length_alone():
    def double(values):
        for i in range(len(values)):
            values[i] *= 2

    with relying_on("the lowering pass that puts hints on loops", "pipeline") as ours:
        products = []
        for options in ({"pipeline_class": ours.Pipeline}, {}):
            compiled, values = numba.njit(**options)(double), np.arange(3.0)
            compiled(values)
            assert values.tolist() == [0, 2, 4]
            products.append(compiled.inspect_llvm(compiled.signatures[0]).count("fmul"))
        assert products[0] == 1 < products[1]


def test_lanes_are_vector_instructions_that_do_what_their_bodies_say():
    with relying_on("the vector type and its operators", "lanes") as module:
        lanes, put, blocks = module.lanes, module.put, module.blocks
        larger, smaller, total = module.larger, module.smaller, module.total
        filled, at_most, level_of = module.filled, module.at_most, module.level_of

        def mix(table, out):
            sums, small = filled(0.0), 0
            for i in range(blocks(out)):
                a, b = lanes(table, 1, 2, i), lanes(table, 0, 1, i)
                sums += 2 * abs(a) - b * 0.5
                put(larger(a, b) * smaller(a, 0.25) + b, out, i)
                small += at_most(a, 1.0)
            return total(sums), small, level_of(len(out)), level_of(0)

        table = module.padded(np.random.default_rng(0).normal(size=(2, 3, 13)))
        table[1, 2, 5] = 3
        compiled, (ours, theirs) = numba.njit(mix), (module.zeros(13), module.zeros(13))
        assert compiled(table, ours) == pytest.approx(mix(table, theirs))
        assert ours == pytest.approx(theirs) and theirs[:13].all()
        assert "<4 x double>" in compiled.inspect_llvm(compiled.signatures[0])


def test_a_part_has_no_machine_code_and_counts_no_references():
    with relying_on("compiling a function only halfway, with no _nrt", "pipeline") as ours:
        vector = numba.typeof(np.zeros(1))
        result = ours.compile_part(lambda values: values[0], (vector,), inline=False)
        assert result.signature.return_type == numba.float64
        assert not result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        assert not result.target_context.enable_nrt, "the option _nrt has no effect"


@pytest.mark.parametrize("decorator", ["inner", "inlined"])
def test_an_entry_gathers_the_parts_that_its_parts_call(decorator):
    with relying_on(f"linking an `{decorator}` function", "compiled") as compiled:
        part = getattr(compiled, decorator)
        ratio = part(lambda values: values[0] / values[1])
        doubled = part(lambda values: 2 * ratio(values))
        compile_whole = numba.njit(pipeline_class=compiled.Pipeline)
        caller = compile_whole(lambda values: doubled(values) + ratio(values))
        assert caller(np.array([6.0, 3])) == 6
        assert caller(np.array([1.0, 0])) == np.inf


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

@compiled.on_demand("large numbers")
def halve(x: int) -> float:
    if x > 1000:
        raise compiled.Halt(7)
    return x / 2

@compiled.entry
def shrink(x: int) -> float:
    return halve(x) if x > 100 else 1.0

try:
    for x in sys.argv[2:]:
        print(shrink(int(x)))
except compiled.Halt as halt:
    print(*halt.args)
"""


def test_code_is_compiled_and_announced_when_reached_and_cached_by_its_stamp(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(*arguments):
        done = subprocess.run(
            [sys.executable, tmp_path / "program.py", *arguments],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr[-250:]
        return done.stdout.split(), re.findall("compiling its (.*). This", done.stderr)

    with relying_on("calls by pointer, the cache's keys or the compile event", "compiled"):
        assert run("1", "5") == (["1.0"], ["engine"])
        assert run("1", "300", "2000") == (["150.0", "7"], ["code for large numbers"])
        assert run("2", "300") == (["150.0"], ["engine", "code for large numbers"])
