"""The names that a function's code refers to, read from its instructions."""

import dis
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_ITEM_WRITES = "STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE"


class Names(NamedTuple):
    """What some code, and the code nested in it, refers to."""

    globals: set[str]
    attributes: set[str]
    stored: set[str]  # variables and attributes that it assigns to, and "[]" for any item
    imports: set[str]


@lru_cache(maxsize=4096)
def names_in(code: CodeType) -> Names:
    names = Names(set(), set(), set(), set())
    for step in dis.get_instructions(code):
        action, _, kind = step.opname.partition("_")
        if isinstance(step.argval, CodeType):
            for own, inner in zip(names, names_in(step.argval), strict=True):
                own |= inner
        elif step.opname == "IMPORT_NAME":
            names.imports.add(step.argval)
        elif step.opname == "MATCH_CLASS":  # reads attributes that it does not name
            names.attributes.add("__dict__")
        elif kind in ("GLOBAL", "NAME"):
            names.globals.add(step.argval)
        elif step.opcode in dis.hasname:
            names.attributes.add(step.argval)
        if action in ("STORE", "DELETE") and kind in ("GLOBAL", "DEREF", "ATTR"):
            names.stored.add(step.argval)
        elif step.opname in _ITEM_WRITES or (
            kind == "OP" and step.argrepr.endswith("=") and action == "BINARY"
        ):
            names.stored.add("[]")
    return names
