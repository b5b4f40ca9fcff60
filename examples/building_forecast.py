"""Underfloor heating that knows the weather forecast and tomorrow's set points.

The floor takes hours to warm and to cool, so without a forecast the mornings are cold and the sunny
afternoons too warm. Usage: python building_forecast.py [picture.png]
"""

import argparse
from pathlib import Path

import numpy as np

from cvxrestart import mpc, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default=Path(__file__).with_suffix(".png"))
picture = parser.parse_args().picture

DT, DAYS = 0.5, 4  # hours


def house(leak):
    """The air, the floor and the walls. Capacities are in kWh/K, and conductances in kW/K."""
    capacities, floor, walls, outside = np.array([[1.0], [4.0], [12.0]]), 0.8, 0.5, 0.1
    flows = [
        [-floor - walls - leak, floor, walls],
        [floor, -floor, 0],
        [walls, 0, -walls - outside],
    ]
    return mpc.LinearSystem.from_continuous(
        A=flows / capacities,
        B=[[0], [1], [0]] / capacities,
        Bd=[[leak, 0.7], [0, 0.3], [outside, 0]] / capacities,
        dt=DT,
        C=[1, 0, 0],
        u_bounds=(0, 8),
        du_bounds=(-2, 2),
        y_names=["room [°C]"],
        u_names=["heating [kW]"],
        d_names=["outside [°C]", "sun [kW]"],
    )


hours = np.arange(0, 24 * (DAYS + 1), DT)
clock, day = hours % 24, (hours // 24).astype(int)
outside = np.interp(hours, [0, 30, 60, 120], [4, 2, -5, 3]) - 4 * np.cos(np.pi * (clock - 3) / 12)
sun = np.array([1, 3, 0.5, 3, 2])[day] * np.sin(np.pi * (clock - 8) / 9).clip(min=0) * (clock > 8)
set_point = np.where((clock >= 7) & (clock < 22), 21, 19)

loop = mpc.OutputFeedback(mpc.LaxMPC(house(leak=0.08), N=48, Qy=1, Rdu=0.05))
loop.reset(u=3)
runs = {}
for label, preview in (("with the forecast", True), ("without", False)):
    run = runs[label] = mpc.simulate(
        loop,
        x0=[19, 22.5, 16.3],
        y_ref=set_point,
        d=np.column_stack([outside, sun]),
        steps=round(24 * DAYS / DT),
        preview=preview,
        plant=house(leak=0.1),  # draughtier than the model
        noise=0.03,
    )
    error = np.sqrt(np.mean((run.y - run.y_ref) ** 2))
    print(f"{label}: the room is off by {error:.2f} K rms, on {DT * run.u.sum():.0f} kWh")

figure = plot.trajectories(runs, outputs=0, inputs=0, disturbances=[0, 1], plans=False, columns=1)
figure.axes[-1].set(xlabel="time [h]", xticks=range(0, 24 * DAYS + 1, 12))
figure.set_size_inches(8.5, 7)
figure.savefig(picture, dpi=100)
print(f"Saved {picture}")
