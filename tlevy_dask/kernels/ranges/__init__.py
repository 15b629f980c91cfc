"""Kernels for steps that each have a length of their own."""
