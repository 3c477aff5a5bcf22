"""TI's DLPC900 pattern controller: its images, its look-up table and its USB protocol."""
