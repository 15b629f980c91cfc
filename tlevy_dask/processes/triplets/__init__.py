"""The Lévy triplets that several families share, and those that are derived from other triplets."""
