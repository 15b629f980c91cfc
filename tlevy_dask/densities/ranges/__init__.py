"""Checked grids for a range of step lengths, interpolated in log t."""
