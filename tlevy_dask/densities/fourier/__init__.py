"""Fourier inversion: from a cumulant function to the density at any points, with its error."""
