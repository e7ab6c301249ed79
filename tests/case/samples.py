SMALLEST = """\
[mesh]
size = [2.0, 1.0]
cells = [40, 20]

[[memory]]
kappa = 3
decay = 1.5

[time]
end = 0.5
"""

FULL = """\
[mesh]
origin = [-1, 0.5]
size = [3, 2]
cells = [30, 20]

[transport]
velocity = [0.1, "-y"]
initial = "sin(pi*x)"
source = "t*x"
reaction = 0.25
diffusion = [[2, 1], [1, 3]]

[[memory]]
kappa = { file = "k.txt", shape = [3, 2], flip_y = true, scale = 2, floor = 3, resample = true }
decay = 1.5
drift = [0.05, 0]

[[memory]]
kappa = [4, "1 + x^2"]
decay = 7

[time]
end = 0.5
step = 0.01
order = 1

[multiscale]
blocks = [3, 2]
layers = 2
implicit_modes = 4
explicit_modes = 5
constraints = "exact"
split = "fixed"
cache = "bases"

[solve]
methods = ["fine", "cem-enriched"]
petsc = { fine_ksp_type = "cg", fine_ksp_rtol = 1e-9 }

[output]
probes = { "forêt 1" = [0.3, 0.6] }
every = 5
snapshots = 0
report = false

[[scenario]]
name = "spill-north"
source = 8
"""
