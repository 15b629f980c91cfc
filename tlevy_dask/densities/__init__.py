"""From a characteristic exponent to densities, tails, quantiles and checked grids."""
