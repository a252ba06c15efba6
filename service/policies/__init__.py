"""Solved policies."""
