"""Time meshes, chunk plans, lazy datasets and Monte Carlo estimates."""
