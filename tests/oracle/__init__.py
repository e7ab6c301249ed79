"""A second implementation of the method, plain and serial, that shares no code with the program."""
