"""SymPy formulas: read from users' text, evaluated with NumPy, printed for OpenMM."""
