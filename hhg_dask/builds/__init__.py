"""From a job to a published table."""
