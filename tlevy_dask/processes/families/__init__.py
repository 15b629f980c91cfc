"""The named families, one to a file: parameters, their domains, and the definition."""
