"""Meshes, chunks, lazy arrays, and how increments become values."""
