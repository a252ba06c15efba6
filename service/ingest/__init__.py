"""Storing checked readings for the filters that they are meant for."""
