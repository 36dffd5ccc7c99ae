"""What users see: text, HTML and progress bars."""
