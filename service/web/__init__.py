"""What the API and the dashboard share: callers, bodies, uploads, downloads and problems."""
