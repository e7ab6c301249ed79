"""How much a user's file may ask for. Each limit is far above real use."""

MAX_BYTES = 2**31  # of a file, or a part of one, after decompression
MAX_VALUES = 250_000_000  # of one array, and so of one repeat count
MAX_INCLUDE_DEPTH = 20
MAX_INCLUDES = 2_000  # in all, since a few files that each name the next twice never end
MAX_OPERATIONS = 100_000  # arrays and records of one deck
MAX_CELL_UPDATES = 5 * 10**9  # by all the records that make one array
