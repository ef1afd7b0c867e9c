"""What continuation keeps: a mesh of solved points, predictions from it, and its setbacks."""
