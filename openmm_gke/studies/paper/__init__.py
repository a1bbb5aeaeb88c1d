"""The experiments of Stoltz and Trstanova, arXiv:1609.02891."""
