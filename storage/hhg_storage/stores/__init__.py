"""Bytes under a URL: folders, object stores and file servers."""
