"""The tests, screens and studies that users call."""
