"""Alembic migrations. They only go forward, and a released one is never edited."""
