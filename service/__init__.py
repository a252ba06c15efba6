"""The posmdp service: HTTP, storage, jobs and the command line. Nothing here is a public API."""
