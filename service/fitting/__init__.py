"""Fitting a model to stored filters or to a file."""
