"""Stable parametrisations, solvers, and fits of systems to measurements."""
