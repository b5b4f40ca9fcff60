"""Example plants from the MPC literature, each with a tuning and a reference that work.

"The thesis" is P. Krupa, "Implementation of MPC in embedded systems using first order methods"
(2021). Plants are in physical units; `Plant.scaled()` gives the thesis's scaled coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp

from cvxrestart import checks
from cvxrestart.mpc.system import LinearSystem

__all__ = ["Plant", "afti16", "ball_and_plate", "mass_chain", "masses", "reactor"]

_Dynamics = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Plant:
    """A system, weights and a horizon for it, and a reference to steer it to.

    `nonlinear(x, u)` is the next state of the model that `system` linearises, if there is one.
    """

    system: LinearSystem
    Q: np.ndarray
    R: np.ndarray
    N: int
    x_ref: np.ndarray
    u_ref: np.ndarray
    nonlinear: _Dynamics | None = None

    def scaled(self) -> "Plant":
        """The same control problem in the coordinates of `LinearSystem.scaled`."""
        system, physical = self.system, self.nonlinear
        sx, su, x_op, u_op = system.x_scale, system.u_scale, system.x_op, system.u_op
        return replace(
            self,
            system=system.scaled(),
            x_ref=sx * (self.x_ref - x_op),
            u_ref=su * (self.u_ref - u_op),
            nonlinear=None
            if physical is None
            else lambda x, u: sx * (physical(x_op + x / sx, u_op + u / su) - x_op),
        )


def masses() -> Plant:
    """Three masses on springs between two walls, pushed at both ends (thesis §5.7.3)."""
    return mass_chain(3)


def mass_chain(count: int) -> Plant:
    """`count` masses of 1 and 0.5 kg in turn, with a force on each heavy one.

    The state is every position, then every velocity.
    """
    count = checks.count("count", count)
    identity, zero = np.eye(count), np.zeros((count, count))
    mobility = np.diag(np.resize([1.0, 2.0], count))
    stiffness = 2.0 * (2 * identity - np.eye(count, k=1) - np.eye(count, k=-1))
    pushed = identity[:, ::2]
    reach = np.repeat([0.3, np.inf], count)
    system = LinearSystem.from_continuous(
        np.block([[zero, identity], [-mobility @ stiffness, zero]]),
        np.vstack([0 * pushed, mobility @ pushed]),
        dt=0.2,
        x_bounds=(-reach, reach),
        u_bounds=(-0.8, 0.8),
        x_scale=np.repeat([10.0, 1.0], count),
        x_names=[f"{kind}{i + 1}" for kind in "pv" for i in range(count)],
        u_names=[f"F{i + 1}" for i in range(0, count, 2)],
    )
    # Equal forces of at most 0.5 N, which displace no mass by more than 0.25 m.
    sag = np.linalg.solve(stiffness, pushed.sum(axis=1))
    force = min(0.5, 0.25 / sag.max())
    return Plant(
        system,
        Q=np.diag(np.repeat([15.0, 1.0], count)),
        R=0.1 * np.eye(system.m),
        N=10,
        x_ref=np.concatenate([force * sag, np.zeros(count)]),
        u_ref=np.full(system.m, force),
    )


def ball_and_plate(position_scale: float = 0.1) -> Plant:
    """A ball rolling on a plate that tilts about two axes (thesis §5.7.2).

    The thesis scales positions by 0.1 in chapter 5, and by 1 for harmonic MPC in chapter 6.
    """
    limit = np.tile([np.inf, 0.5, np.pi / 4, np.inf], 2)
    system = LinearSystem.from_continuous(
        *_linearise(_ball_rates, np.zeros(8), np.zeros(2)),
        dt=0.2,
        x_bounds=(-limit, limit),
        u_bounds=(-0.4, 0.4),
        x_scale=np.tile([checks.positive("position_scale", position_scale), 1, 1, 1], 2),
        x_names=[f"{kind}{axis}" for axis in "12" for kind in ("p", "v", "θ", "ω")],
        u_names=["α1", "α2"],
    )
    return Plant(
        system,
        Q=np.diag(np.tile([10, 0.05, 0.05, 0.05], 2)),
        R=0.5 * np.eye(2),
        N=30,
        x_ref=np.array([1.8, 0, 0, 0, 1.4, 0, 0, 0]),
        u_ref=np.zeros(2),
        nonlinear=_sample(_ball_rates, 0.2),
    )


def reactor() -> Plant:
    """Two reactors and a separator, running A → B → C (thesis §5.7.1).

    Each vessel has a level, two concentrations and a temperature. The inputs are three heat
    flows, two feeds and the recycle flow. The operating point is the published, rounded one, so
    the nonlinear model drifts slightly from it.
    """
    x_op = np.ravel(
        [[0.7, 0.4155, 0.548, 329], [0.9, 0.2581, 0.6755, 333], [1.333, 0.2282, 0.7, 333]]
    )
    u_op = np.array([0.0, 0, 0, 30, 10, 5])
    system = LinearSystem.from_continuous(
        *_linearise(_reactor_rates, x_op, u_op),
        dt=3.0,
        x_bounds=(np.tile([0, 0, 0, 320], 3), np.ravel([[2, 1, 1, T] for T in (348, 348, 338)])),
        u_bounds=(np.repeat([-5000, 0], 3), np.repeat([5000, 50], 3)),
        x_op=x_op,
        u_op=u_op,
        x_scale=np.tile([1, 1, 1, 0.1], 3),
        u_scale=np.repeat([0.001, 0.1], 3),
        x_names=[f"{kind}{vessel}" for vessel in "123" for kind in ("h", "cA", "cB", "T")],
        u_names=["Q1", "Q2", "Q3", "Ff1", "Ff2", "FR"],
    )
    heating = np.array([0, 0, 750, 0, 0, 0])
    return Plant(
        system,
        Q=5 * np.eye(12),
        R=0.5 * np.eye(6),
        N=20,
        x_ref=x_op + np.linalg.solve(np.eye(12) - system.A, system.B @ heating),
        u_ref=u_op + heating,
        nonlinear=_sample(_reactor_rates, 3.0),
    )


def afti16() -> Plant:
    """The pitch dynamics of an unstable aircraft, with angles in degrees.

    From Giselsson and Boyd, "Monotonicity and restart in fast gradient methods" (2014), who
    control it with `T=Q` and `soft=1e6`. Their reference, a pitch of 10°, is not a steady state.
    """
    limit = np.array([np.inf, 0.5, np.inf, 100])
    system = LinearSystem(
        A=[
            [0.999, -3.008, -0.113, -1.608],
            [0.0, 0.986, 0.048, 0.0],
            [0.0, 2.083, 1.009, 0.0],
            [0.0, 0.053, 0.050, 1.0],
        ],
        B=[[-0.080, -0.635], [-0.029, -0.014], [-0.868, -0.092], [-0.022, -0.002]],
        x_bounds=(-limit, limit),
        u_bounds=(-25, 25),
        dt=0.05,
        x_names=["speed", "attack angle", "pitch rate", "pitch angle"],
        u_names=["elevator", "flaperon"],
    )
    return Plant(
        system,
        Q=np.diag([1e-4, 100, 1e-3, 100]),
        R=0.01 * np.eye(2),
        N=10,
        x_ref=np.array([0, 0, 0, 10.0]),
        u_ref=np.zeros(2),
    )


def _ball_rates(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    position, velocity, tilt, tilt_rate = x.reshape(2, 4).T
    # A solid ball spends 2/7 of the force on spinning up.
    acceleration = 5 / 7 * (tilt_rate * (position @ tilt_rate) + 9.81 * np.sin(tilt))
    return np.column_stack([velocity, acceleration, tilt_rate, u]).ravel()


def _reactor_rates(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    density, heat_capacity = 1100.0, 4.0
    vessels = x.reshape(3, 4)
    level, contents = vessels[:, 0], vessels[:, 1:]
    cA, cB, temperature = contents.T
    heat, (feed1, feed2, recycle) = u[:3], u[3:]
    drain = level * [50, 50, 30]

    volatile = np.array([3.5 * cA[2], 1.1 * cB[2], 0.5 * (1 - cA[2] - cB[2])])
    vapour = np.append(volatile[:2] / volatile.sum(), temperature[2])
    fresh = np.array([1, 0, 313])
    # flows[i, j] enters vessel i with the composition and temperature sources[j].
    sources = np.array([fresh, contents[0], contents[1], vapour])
    flows = np.array(
        [[feed1, 0, 0, recycle], [feed2, drain[0], 0, 0], [0, 0, drain[1], -1.001 * recycle]]
    )
    inflow = flows.sum(axis=1)
    mixing = (
        flows @ sources - inflow[:, None] * contents + np.outer(heat / heat_capacity, [0, 0, 1])
    )

    reacts = np.array([1, 1, 0])
    a_to_b = reacts * 1e-5 * np.exp(2840 / temperature) * cA
    b_to_c = reacts * 5e-6 * np.exp(2077 / temperature) * cB
    reaction = np.outer(a_to_b, [-1, 1, 100 / heat_capacity])
    reaction += np.outer(b_to_c, [0, -1, 39 / heat_capacity])
    change = mixing / (density * level[:, None]) + reaction
    return np.column_stack([(inflow - drain) / density, change]).ravel()


def _linearise(rates: _Dynamics, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Jacobians by the complex step, which has no cancellation error."""
    n, step = len(x), 1e-30
    points = np.concatenate([x, u]) + 1j * step * np.eye(n + len(u))
    jacobian = np.column_stack([rates(point[:n], point[n:]).imag / step for point in points])
    return jacobian[:, :n], jacobian[:, n:]


def _sample(rates: _Dynamics, dt: float) -> _Dynamics:
    def step(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return solve_ivp(lambda _, state: rates(state, u), (0, dt), x, rtol=1e-8, atol=1e-10).y[
            :, -1
        ]

    return step
