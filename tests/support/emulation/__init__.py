"""A GPU on the host: under the real libraries (driver.py), or in their place (fake_*.py)."""
