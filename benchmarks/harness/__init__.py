"""What the scripts share: runs and their cache, scores, tables and pictures."""
