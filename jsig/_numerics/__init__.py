"""Scaling, double words, phases, polynomials, FFTs and quadrature."""
