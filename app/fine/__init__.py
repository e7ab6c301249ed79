"""The fine system: fields on the mesh, operators and their assembly."""
