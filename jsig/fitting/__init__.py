"""Stable parametrisations, and fits of systems to measurements."""
