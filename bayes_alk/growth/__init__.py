"""Length at age: curves, smooth shapes, and summaries of the aged fish."""
