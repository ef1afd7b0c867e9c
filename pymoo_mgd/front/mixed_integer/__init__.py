"""Solves that move whole and real variables together, after Exler and Schittkowski's MISQP."""
