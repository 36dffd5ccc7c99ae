"""The service that works off requests."""
