"""Argument checks, types, broadcasting and small numerical tools."""
