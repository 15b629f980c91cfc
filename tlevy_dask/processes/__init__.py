"""The families of processes, one to a file."""
