"""Screening: many pairs against few tables."""
