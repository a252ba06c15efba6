"""The process that runs jobs and looks after filters between requests."""
