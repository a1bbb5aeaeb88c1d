"""Python's step(): it calls the program, keeps the clock, and undoes or retunes where that is needed."""
