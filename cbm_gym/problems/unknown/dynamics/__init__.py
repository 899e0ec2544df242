"""Episodes with drawn rates, on the kernel of one component."""
