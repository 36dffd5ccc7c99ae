"""From a path to bytes of a known format, and from those to text."""
