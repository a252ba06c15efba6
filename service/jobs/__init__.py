"""Work that one process queues and a worker does. Nothing here knows a kind of job."""
