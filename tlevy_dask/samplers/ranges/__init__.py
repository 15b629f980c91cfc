"""Samplers that serve every step length of a range."""
