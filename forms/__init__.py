"""The variational forms, in UFL. Internal: no files, no solvers."""
