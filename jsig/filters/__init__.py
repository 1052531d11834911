"""Filtering, frequency response and filter design."""
