"""Repair a height map whose sensor sometimes reads far too high or too low.

    python examples/height_map.py [PICTURE]

The ground rises at most 1 m from one cell to the next, so the true map is 1-Lipschitz. That is all
that the filters are told. The picture needs matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from tightlip_filters import Grid, L0Filter, largest_step, repair, tolerant_test

SIDE = 120
BOUNDS = (0, 40)

rng = np.random.default_rng(3)
north, east = np.mgrid[:SIDE, :SIDE]
ground = 8 + sum(
    height * np.exp(-((north - row) ** 2 + (east - column) ** 2) / (2 * width**2))
    for height, row, column, width in [(24, 40, 42, 20), (18, 85, 88, 16), (-7, 95, 25, 14)]
)
faulty = rng.random(ground.shape) < 0.03
measured = np.where(faulty, rng.uniform(*BOUNDS, ground.shape), ground)

# ℓ0 changes few cells, and so removes spikes. ℓ1 moves little in total, and so spreads them out.
maps = {
    "Ground": ground,
    "Measured": measured,
    "After ℓ0": repair(measured, norm="l0", lipschitz=1.0, seed=1),
    "After ℓ1": repair(measured, norm="l1", lipschitz=1.0, gamma=0.1, seed=1),
}
for name, heights in maps.items():
    error = np.abs(heights - ground).max()
    print(f"{name:8}  steepest step {largest_step(heights):5.2f} m, worst error {error:5.2f} m")

# A local filter repairs one cell from its surroundings, however large the map is.
grid = Grid(measured.shape)
cell = divmod(int(np.abs(measured - ground).argmax()), SIDE)
g = L0Filter(measured.item, grid, bounds=BOUNDS, seed=1)
print(
    f"Cell {cell} is {ground[cell]:.1f} m high, reads {measured[cell]:.1f} m, "
    f"and is repaired to {g(cell):.1f} m with {g.lookups:,} lookups."
)

for epsilon in 0.05, 0.01:
    verdict = tolerant_test(measured.item, grid, epsilon=epsilon, seed=1)
    print(
        f"Are at most {epsilon:.0%} of the cells at fault? {'Yes' if verdict.accepted else 'No'}."
    )

figure, panels = plt.subplots(1, 4, figsize=(12, 3.2), layout="constrained")
for panel, (name, heights) in zip(panels, maps.items(), strict=True):
    image = panel.imshow(heights, cmap="terrain", vmin=BOUNDS[0], vmax=BOUNDS[1])
    panel.set(title=f"{name}: steps up to {largest_step(heights):.1f} m", xticks=[], yticks=[])
figure.colorbar(image, ax=panels, label="height (m)", shrink=0.85)
picture = sys.argv[1] if len(sys.argv) > 1 else "height_map.png"
figure.savefig(picture, dpi=110)
print(f"Saved {picture}")
