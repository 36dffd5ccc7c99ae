"""Cells as text: splitting them, and finding and turning the table among them."""
