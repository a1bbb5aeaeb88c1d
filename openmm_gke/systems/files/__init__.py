"""Users' own systems, through OpenMM's readers."""
