"""The data layer: every entry point reads users' data through it."""
