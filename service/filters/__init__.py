"""Filters: an append-only log of events, and the belief that follows from it."""
