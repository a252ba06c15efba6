"""Model documents and their versions."""
