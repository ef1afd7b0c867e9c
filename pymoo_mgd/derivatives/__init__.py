"""Jacobians and Hessians: their sources, their check, their sparsity, and tracing."""
