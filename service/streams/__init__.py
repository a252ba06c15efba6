"""Filters that are driven by timestamped readings and work."""
