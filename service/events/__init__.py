"""Telling clients what has happened: the outbox, its feed, and webhooks."""
