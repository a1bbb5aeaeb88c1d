"""OpenMM's side of a program: steps are recorded as data, completed, checked, and only then emitted."""
