"""Small immutable samplers that fill a NumPy block."""
