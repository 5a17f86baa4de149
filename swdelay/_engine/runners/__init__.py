"""The Python objects that own a compiled flow, and answer its requests."""
