"""The error that blames the input and not the program."""


class InputError(ValueError):
    """Input that cannot be used. Its message is one line that names the cause."""
