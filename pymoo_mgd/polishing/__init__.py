"""Takes points to the front, and proves that they are there."""
