"""A store's tables: finding, reading, caching, publishing and clearing up."""
