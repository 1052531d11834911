"""Keeping the digits of float64 data while JAX computes in float32."""
