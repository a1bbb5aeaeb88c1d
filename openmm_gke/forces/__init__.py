"""What is known about a System's Forces and force groups. It knows no integrator."""
