"""What one file does to the mirrors."""
