"""Closed loops from practice. `size` is the horizon, unless a model says otherwise.

Most have linear costs and several minimisers, so all are judged by objective and constraints.
"""

import cvxpy as cp
import numpy as np
import scipy.linalg as la
from cases import Case
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import cont2discrete

STEPS = 20
GRAVITY = 9.81


def loop_of(cost, constraints, script):
    return Case(cp.Problem(cp.Minimize(cost), constraints), script, compared=None)


def sampled(A, B, period):
    return cont2discrete((A, B, np.eye(len(A)), 0), period)[:2]


def hexapod(size=8):
    """Foot forces of a tripod gait, stage by stage. The lever arms change at every step."""
    period, mass, friction, height, stride = 0.05, 20.0, 0.35, 0.2, 4
    angles = np.pi / 3 * (np.arange(6) + 0.5)
    hips = np.column_stack([0.4 * np.cos(angles), 0.3 * np.sin(angles), np.zeros(6)])
    position, speed, spin = (cp.Variable((3, size + 1), name=name) for name in ("p", "v", "spin"))
    forces = [cp.Variable((6, 3), name=f"f{k}") for k in range(size)]  # in body weights
    start, wanted = cp.Parameter(9, name="start"), cp.Parameter(3, name="wanted")
    constraints = [cp.hstack([position[:, 0], speed[:, 0], spin[:, 0]]) == start]
    cost = 0
    for k, force in enumerate(forces):
        levers, stance = cp.Parameter((3, 18), name=f"levers{k}"), cp.Parameter(6, name=f"down{k}")
        acceleration = GRAVITY * (cp.sum(force, axis=0) - np.array([0, 0, 1]))
        constraints += [
            position[:, k + 1] == position[:, k] + period * speed[:, k + 1],
            speed[:, k + 1] == speed[:, k] + period * acceleration,
            spin[:, k + 1] == spin[:, k] + period * levers @ cp.vec(force, order="C"),
            cp.abs(force[:, 0]) + cp.abs(force[:, 1]) <= friction * force[:, 2],
            force[:, 2] <= 0.6 * stance,
        ]
        cost += 200 * cp.square(position[2, k + 1] - height) + cp.sum_squares(spin[:, k + 1])
        cost += 10 * cp.sum_squares(speed[:, k + 1] - wanted) + 0.05 * cp.sum_squares(force)

    def script(rng, plan):
        state = np.r_[0, 0, height, np.zeros(6)]
        for step in range(STEPS):
            heading = np.array([0.5, 0, 0] if step < STEPS // 2 else [0, 0.4, 0])
            values = {"start": state, "wanted": heading}
            for k in range(size):
                tripod, phase = divmod(step + k, stride)
                feet = hips + period * (stride / 2 - phase) * state[3:6] - [0, 0, state[2]]
                torques = np.cross(feet[:, None], np.eye(3)).reshape(18, 3).T
                values[f"levers{k}"] = mass * GRAVITY * torques
                values[f"down{k}"] = (np.arange(6) + tripod) % 2.0
            yield values
            state = np.concatenate([plan(name)[:, 1] for name in ("p", "v", "spin")])
            state[3:] += rng.normal(0, 0.04, 6)

    return loop_of(cost, constraints, script)


def trailer(size=25):
    """A truck reverses its trailer into a bay, stage by stage, at a speed that keeps changing."""
    period, truck, drawbar = 0.25, 3.8, 7.5
    # The states are the offset from the path, the trailer's heading, the hitch and steering angles.
    x, rate = cp.Variable((4, size + 1), name="x"), cp.Variable(size, name="u")
    overrun, bay = cp.Variable(nonneg=True), cp.Parameter(name="bay")
    constraints, cost = [x[:, 0] == cp.Parameter(4, name="start")], 500 * overrun
    for k in range(size):
        drift = cp.Parameter((3, 4), name=f"drift{k}")
        constraints += [
            x[:3, k + 1] == x[:3, k] + drift @ x[:, k],
            x[3, k + 1] == x[3, k] + period * rate[k],
            cp.abs(x[2, k + 1]) <= 0.3 + overrun,
        ]
        cost += cp.square(x[0, k + 1] - bay) + 40 * cp.sum_squares(x[1:3, k + 1])
    constraints += [cp.abs(rate) <= 0.4, cp.abs(x[3, 1:]) <= 0.55]

    def script(rng, plan):
        along = np.zeros((4, size + 1))
        for step in range(STEPS):
            values = {"start": along[:, 0] + rng.normal(0, 0.004, 4), "bay": 3.0 - step // 10 * 4}
            for k, (_, heading, hitch, steering) in enumerate(along.T[:size]):
                travel = period * (0.6 * np.sin((step + k) / 7) - 2)
                swing, turn = np.cos(hitch) / drawbar, 1 / (truck * np.cos(steering) ** 2)
                slopes = [[0, np.cos(heading), 0, 0], [0, 0, swing, 0], [0, 0, -swing, turn]]
                values[f"drift{k}"] = travel * np.array(slopes)
            yield values
            along = plan("x")[:, 1:]

    return loop_of(cost + cp.sum_squares(rate), constraints, script)


def waterworks(size=48):
    """A linear programme: pump to a tree of reservoirs when power is cheap, and switch seldom."""
    tanks, rng = 7, np.random.default_rng(1)
    # Pump i fills tank i, from the well or from the tank above it in the tree.
    network = np.eye(tanks)
    network[(np.arange(1, tanks) - 1) // 2, np.arange(1, tanks)] = -1
    usual, volume = rng.uniform(0.5, 1.2, tanks), rng.uniform(12, 25, tanks)
    capacity, lift = 1.8 * la.solve(network, usual), rng.uniform(0.6, 1.5, tanks)
    level, flow = cp.Variable((tanks, size + 1), name="x"), cp.Variable((tanks, size), name="u")
    demand, tariff = cp.Parameter((tanks, size), name="demand"), cp.Parameter(size, name="tariff")
    running = cp.Parameter((tanks, 1), name="running")
    constraints = [
        level[:, 0] == cp.Parameter(tanks, name="start"),
        cp.diff(level, axis=1) == network @ flow - demand,
        level[:, 1:] >= 0.2 * volume[:, None],
        level[:, 1:] <= volume[:, None],
        cp.sum(level[:, -1]) >= 0.45 * volume.sum(),
        flow >= 0,
        flow <= capacity[:, None],
    ]
    switching = cp.sum(cp.abs(cp.diff(cp.hstack([running, flow]), axis=1)))

    def script(rng, plan):
        stored, pumping = volume / 2, np.zeros(tanks)
        for step in range(STEPS):
            hour = (step + np.arange(size)) % 24
            shape = 1 + 0.4 * np.sin(np.pi * (hour - 6) / 12) + rng.normal(0, 0.03, size)
            price = np.select([hour < 7, (hour >= 17) & (hour < 21)], [0.6, 2.2], 1.2)
            forecast = {"demand": np.outer(usual, shape), "tariff": price + 0.01 * hour}
            yield forecast | {"start": stored, "running": pumping[:, None]}
            stored, pumping = plan("x")[:, 1] + rng.normal(0, 0.05, tanks), plan("u")[:, 0]

    return loop_of(lift @ flow @ tariff + 0.15 * switching, constraints, script)


def cold_store(size=36):
    """Economic cooling of rooms that share a compressor, stage by stage, with soft limits."""
    rooms, rng = 4, np.random.default_rng(2)
    to_goods, to_outside = np.diag(rng.uniform(1, 2, rooms)), rng.uniform(0.1, 0.2, rooms)
    exchange = np.block(
        [[-to_goods - np.diag(to_outside), to_goods], [to_goods / 8, -to_goods / 8]]
    )
    inputs = np.vstack(
        [np.column_stack([-np.eye(rooms), to_outside]), np.zeros((rooms, rooms + 1))]
    )
    A, B = sampled(exchange, inputs, 0.5)
    # The states are the temperatures of the air and of the goods.
    x = cp.Variable((size + 1, 2 * rooms), name="x")
    cooling = cp.Variable((size, rooms), nonneg=True, name="u")
    spoilage = cp.Variable((size, rooms), nonneg=True)
    price, weather = cp.Parameter(size, name="price"), cp.Parameter(size, name="weather")
    constraints = [x[0] == cp.Parameter(2 * rooms, name="start"), cooling <= 7]
    for k in range(size):
        goods = x[k + 1, rooms:]
        constraints += [
            x[k + 1] == A @ x[k] + B[:, :rooms] @ cooling[k] + B[:, rooms] * weather[k],
            goods <= 5 + spoilage[k],
            goods >= 2 - spoilage[k],
        ]
    load = cp.sum(cooling, axis=1)
    constraints += [load <= 4 * rooms, x[1:, :rooms] >= -1]

    def script(rng, plan):
        state = np.full(2 * rooms, 4.5)
        for step in range(STEPS):
            daylight = np.sin(np.pi * (step + np.arange(size)) / 24)
            spot = 1 + 0.5 * daylight + rng.normal(0, 0.04, size)
            yield {"start": state, "price": spot, "weather": 22 + 6 * daylight}
            state = plan("x")[1]
            state[rooms:] += 1.5 * (rng.random(rooms) < 0.1)  # a delivery of warm goods

    return loop_of(price @ load + 30 * cp.sum(spoilage), constraints, script)


def booster(size=30):
    """A landing with cones on a drifting barge. The stages shrink with the time that is left."""
    drag, flight_time = 0.02, 24.0
    x, thrust = cp.Variable((6, size + 1), name="x"), cp.Variable((3, size), name="u")
    throttle, period = cp.Variable(size), cp.Parameter(nonneg=True, name="period")
    place, speed = x[:3], x[3:]  # relative to the barge, with the height first
    mean_speed = (speed[:, 1:] + speed[:, :-1]) / 2
    weight = np.array([[GRAVITY], [0], [0]])
    constraints = [
        x[:, 0] == cp.Parameter(6, name="start"),
        cp.diff(place, axis=1) == period * mean_speed,
        cp.diff(speed, axis=1) == period * (thrust - weight - drag * mean_speed),
        x[:, -1] == np.array([0, 0, 0, -1, 0, 0]),
        cp.SOC(throttle, thrust),
        cp.SOC(np.tan(0.3) * thrust[0], thrust[1:]),
        cp.SOC(1.2 * place[0, 1:-1] + 2, place[1:, 1:-1]),
        throttle >= 6,
        throttle <= 22,
        cp.abs(cp.diff(throttle)) <= 5 * period,
    ]

    def script(rng, plan):
        state, left, pause = np.array([1100.0, 160, -90, -75, -4, 9]), flight_time, 0.4
        for _ in range(STEPS):
            yield {"start": state, "period": left / size}
            times = np.linspace(0, left, size + 1)
            state = np.array([np.interp(pause, times, path) for path in plan("x")])
            state, left = state + rng.normal(0, [0.2, 0.3, 0.3, 0.1, 0.1, 0.1]), left - pause

    return loop_of(period * cp.sum(throttle), constraints, script)


def navigation(size=40):
    """Estimate a ship's track and a sensor's bias from ranges to beacons, some of them echoes."""
    beacons, noise = 5, 0.5
    bearings = 2.4 * np.arange(beacons)
    sight = np.column_stack([np.cos(bearings), np.sin(bearings)])
    place, speed = cp.Variable((size + 1, 2), name="p"), cp.Variable((size + 1, 2), name="v")
    push, bias = cp.Variable((size, 2)), cp.Variable(size + 1, name="bias")
    ranges, prior = cp.Parameter((size + 1, beacons), name="ranges"), cp.Parameter(5, name="prior")
    misfit = (place @ sight.T + cp.outer(bias, np.ones(beacons)) - ranges) / noise
    cost = cp.sum(cp.huber(misfit, 1)) + 20 * cp.sum(cp.abs(push))
    cost += 400 * cp.sum_squares(cp.diff(bias))
    cost += 2 * cp.sum_squares(cp.hstack([place[0], speed[0], bias[:1]]) - prior)
    constraints = [
        cp.diff(place) == speed[:-1] + push / 2,
        cp.diff(speed) == push,
        cp.abs(push) <= 0.25,
    ]

    def script(rng, plan):
        total = size + STEPS
        manoeuvres = rng.choice([-0.25, 0, 0.25], (total // 5 + 1, 2)).repeat(5, axis=0)[:total]
        track = manoeuvres.cumsum(axis=0).cumsum(axis=0)
        echoes = rng.exponential(12, (total, beacons)) * (rng.random((total, beacons)) < 0.12)
        measured = track @ sight.T + 1.5 + rng.normal(0, noise, echoes.shape) + echoes
        guess = np.zeros(5)
        for step in range(STEPS):
            yield {"ranges": measured[step : step + size + 1], "prior": guess}
            guess = np.r_[plan("p")[1], plan("v")[1], plan("bias")[1]]

    return loop_of(cost, constraints, script)


def scenario_tree(size=12):
    """A wind turbine's pitch. The wind branches three ways at each of the first three stages."""
    gusts, branching_stages = np.array([-1.0, 0, 1]), 3
    # The states are the rotor's speed, the tower's sway and its rate, the pitch and the wind.
    motion = [
        [-0.3, 0, -0.2, -1.2, 0.5],
        [0, 0, 1, 0, 0],
        [0.1, -4, -0.2, -1.5, 0.6],
        [0, 0, 0, 0, 0],
        [0, 0, 0, 0, -0.15],
    ]
    A, B = sampled(np.array(motion), np.eye(5)[:, 3:], 0.25)
    nodes = cp.Parameter((5, 1), name="start")
    cost, constraints = 0, []
    for k in range(size):
        parents, winds = nodes.shape[1], gusts if k < branching_stages else np.zeros(1)
        rate = cp.Variable((1, parents), name=f"u{k}")  # one move for all of a node's children
        children = cp.Variable((5, parents * len(winds)), name=f"x{k + 1}")
        spread = np.kron(np.eye(parents), np.ones(len(winds)))
        forcing = 2 * B[:, 1:] * np.tile(winds, parents)
        constraints += [children == (A @ nodes + B[:, :1] @ rate) @ spread + forcing]
        constraints += [cp.abs(rate) <= 0.5]
        loads = cp.sum_squares(children[0]) + 0.5 * cp.sum_squares(children[2])
        overspeed = cp.sum(cp.pos(children[0] - 0.4))
        cost += (loads + 50 * overspeed) / children.shape[1] + 0.3 * cp.sum_squares(rate) / parents
        nodes = children

    def script(rng, plan):
        state = np.array([0.2, 0, 0, 0, 1.5])
        for _ in range(STEPS):
            yield {"start": state[:, None]}
            state = plan("x1")[:, rng.integers(len(gusts))]

    return loop_of(cost, constraints, script)


def four_tanks(size=24):
    """Data-driven control: the plan is a combination of stretches of one noisy experiment."""
    memory, rng = 4, np.random.default_rng(3)
    leaks = np.diag([-1 / 60, -1 / 90, -1 / 25, -1 / 30]) + np.diag([1 / 25, 1 / 30], k=2)
    A, B = sampled(leaks, np.array([[0.08, 0], [0, 0.06], [0, 0.05], [0.03, 0]]), 5.0)

    def measure(levels, rng):
        return levels[:2] + rng.normal(0, 0.02, 2)

    levels, experiment = np.zeros(4), []
    for pumps in rng.choice([-1.0, 1.0], (7 * (memory + size), 2)):
        levels = A @ levels + B @ pumps
        experiment.append(np.r_[pumps, measure(levels, rng)])
    # By signal, stage and stretch.
    library = sliding_window_view(experiment, memory + size, axis=0).transpose(1, 2, 0)
    mix, recent = cp.Variable(library.shape[2]), cp.Parameter((4, memory), name="recent")
    u, goal = cp.Variable((2, size), name="u"), cp.Parameter(2, name="goal")
    cost, constraints = 5 * cp.sum_squares(mix) + 0.05 * cp.sum_squares(u), [cp.abs(u) <= 1]
    for i in range(2):
        pump, level = library[i] @ mix, library[2 + i] @ mix
        constraints += [pump == cp.hstack([recent[i], u[i]]), level[memory:] <= 2.1]
        cost += 100 * cp.norm1(level[:memory] - recent[2 + i])
        cost += 5 * cp.sum_squares(level[memory:] - goal[i])

    def script(rng, plan):
        levels, history = np.zeros(4), np.zeros((4, memory))
        for step in range(STEPS):
            yield {"recent": history, "goal": np.array([2.0, 1.0] if step < 12 else [0.5, 2.0])}
            pumps = plan("u")[:, 0]
            levels = A @ levels + B @ pumps
            history = np.column_stack([history[:, 1:], np.r_[pumps, measure(levels, rng)]])

    return loop_of(cost, constraints, script)


def long_short(size=60):
    """Trade `size` stocks over four days, day by day, with spreads, borrowing fees and leverage."""
    days, factors, rng = 4, 6, np.random.default_rng(4)
    loadings, specific = rng.normal(0, 0.5, (factors, size)), rng.uniform(0.8, 2, size)
    spread, fee = rng.uniform(0.02, 0.08, size), rng.uniform(0.002, 0.02, size)
    holding = cp.Parameter(size, name="held")
    cost, constraints = 0, []
    for day in range(days):
        trade, after = cp.Variable(size), cp.Variable(size, name=f"w{day}")
        constraints += [after == holding + trade, cp.sum(after) == 0]
        constraints += [cp.norm1(after) <= 2, cp.abs(after) <= 5 / size]
        risk = cp.sum_squares(loadings @ after) + cp.sum_squares(cp.multiply(specific, after))
        cost += 0.5 * risk + spread @ cp.abs(trade) + fee @ cp.neg(after)
        cost -= cp.Parameter(size, name=f"forecast{day}") @ after
        holding = after

    def script(rng, plan):
        held, slow = np.zeros(size), rng.normal(0, 0.1, size)
        for _ in range(STEPS):
            slow, fast = 0.95 * slow + rng.normal(0, 0.03, size), rng.normal(0, 0.08, size)
            yield {"held": held} | {f"forecast{day}": slow + fast / 3**day for day in range(days)}
            held = plan("w0") * (1 + rng.normal(0, 0.015, size))

    return loop_of(cost, constraints, script)


PRACTICE = {
    "hexapod, changing matrices": hexapod,
    "trailer, changing matrices": trailer,
    "waterworks, an LP": waterworks,
    "cold store, an LP with soft limits": cold_store,
    "booster landing, cones": booster,
    "navigation, robust estimation": navigation,
    "wind turbine, scenario tree": scenario_tree,
    "four tanks, data-driven": four_tanks,
    "long-short trading": long_short,
}
