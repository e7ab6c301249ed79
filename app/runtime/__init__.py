"""What every package stands on: errors, array types, MPI's start, signals, safe writing."""
