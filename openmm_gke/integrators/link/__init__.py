"""The link from an integrator to its Context: what it was built from, its variables, and the Context's state."""
