"""The Lévy triplets that several families share."""
