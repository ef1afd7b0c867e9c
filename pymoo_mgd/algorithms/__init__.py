"""pymoo's Algorithm protocol: options, ask and tell, Populations, termination and output."""
