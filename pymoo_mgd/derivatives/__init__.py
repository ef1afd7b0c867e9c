"""Jacobians and Hessians: their sources, their check, and the noise that limits them.

The work is done by *jobs*: generators that yield what they need from the problem, and are sent the
answer. `requests.py` says what they may yield.
"""
