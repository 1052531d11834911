"""Analysing and designing feedback loops."""
