"""All that relies on numba's internals. Look here first if a new numba breaks us."""
