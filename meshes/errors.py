"""What can go wrong with the machine, rather than with a file."""


class CompileError(RuntimeError):
    """A form could not be compiled. Raised on all ranks."""
