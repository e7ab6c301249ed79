"""A finished MODFLOW 6 flow model: its grid, and its heads and flows at each saved step."""
