"""Public names of one part of the library."""

__all__: list[str] = []
