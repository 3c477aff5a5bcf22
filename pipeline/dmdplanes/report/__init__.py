"""What `duty` prints and writes."""
