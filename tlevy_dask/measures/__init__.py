"""Lévy measures on a half line, those of users' functions among them."""
