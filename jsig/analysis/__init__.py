"""Poles, zeros, stability, gains and frequency responses."""
