"""The times of a simulation: meshes, dates and durations, and the index of a time coordinate."""
