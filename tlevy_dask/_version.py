"""The package version, which the build reads from here."""

__version__ = "1.2.0.dev0"
