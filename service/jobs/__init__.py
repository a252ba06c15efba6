"""Work that the API queues and a worker does."""
