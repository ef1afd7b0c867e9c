"""Meets a method's needs for values and derivatives, at their prices and within a budget."""
