"""Recurrences and convolutions: three methods for each, and their derivative rules."""
