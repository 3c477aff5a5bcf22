"""Reading video, stills and animations as timed pictures."""
