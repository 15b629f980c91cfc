"""Monte Carlo estimates, and what only they use."""
