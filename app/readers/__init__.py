"""Every file that a user brings, as plain arrays. It needs neither MPI nor DOLFINx."""
