"""The yardstick for small budgets, which is never tuned.

It fits cubic RBF models of F and G, and takes batches chosen by predicted hypervolume gain.

solve(evaluate, xl, xu, budget, batch, seed); evaluate(X) returns F (N, m) and G (N, c), G <= 0.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

MOST_POINTS, N_RAYS, N_GENERATIONS, RIDGES = 250, 150, 20, (1e-9, 1e-3, 1e-1)


def fit(U, Y, near):
    """Each output takes the warp and ridge with the least leave-one-out error near the front."""
    n, d = U.shape

    def tail(V):
        return np.c_[np.ones(len(V)), V - 0.5, ((V - 0.5) ** 2)[:, : d * (n >= 2 * d + 4)]]

    def unwarp(Z):
        return s * np.sinh(np.clip(Z, -50, 50))

    P, K = tail(U), cdist(U, U) ** 3
    s = np.quantile(np.abs(Y), 0.1, axis=0) + 1e-300
    best, warped = np.full(Y.shape[1], np.inf), np.zeros(Y.shape[1], bool)
    W = np.zeros((n + P.shape[1], Y.shape[1]))
    for ridge in RIDGES:
        inv = np.linalg.inv(
            np.block([[K + ridge * np.eye(n), P], [P.T, -1e-10 * np.eye(P.shape[1])]])
        )
        for warp, Z in ((False, Y), (True, np.arcsinh(Y / s))):
            w = inv[:, :n] @ Z
            left_out = Z - w[:n] / np.diag(inv)[:n, None]
            error = np.abs((unwarp(left_out) if warp else left_out) - Y)[near].mean(axis=0)
            won = error < best
            best[won], warped[won], W[:, won] = error[won], warp, w[:, won]

    def predict(V):
        D = cdist(V, U)
        Z = (D * D * D) @ W[:n] + tail(V) @ W[n:]
        return np.where(warped, unwarp(Z), Z)

    return predict


def reach(F, corner, rays):
    """How far each point gets along each ray from the corner. Its m-th power sums to volume."""
    R = (corner[0] - F[:, :1]) / rays[:, 0]
    for j in range(1, F.shape[1]):
        np.minimum(R, (corner[j] - F[:, j, None]) / rays[:, j], out=R)
    return R


def solve(evaluate, xl, xu, budget, batch=8, seed=1):
    rng, d = np.random.default_rng(seed), len(xl)
    U = qmc.LatinHypercube(d, seed=rng).random(-(-(2 * d + 4) // batch) * batch)
    F, G = evaluate(xl + U * (xu - xl))
    m, Y = F.shape[1], np.c_[F, G]
    margin, radius = np.full(G.shape[1], 1e-2), 0.5
    while len(U) < budget:
        F, G = Y[:, :m], Y[:, m:]
        size = np.median(np.abs(G), axis=0) + 1e-300
        violation = (np.maximum(G, 0) / size).sum(axis=1)
        ok = np.flatnonzero(violation <= violation.min())
        Z = (F[ok] - F.min(0)) / (np.median(F, 0) - F.min(0) + 1e-300)
        Z = Z + 1e-3 * Z.sum(
            axis=1, keepdims=True
        )  # drops points that lose much for a negligible gain
        front = ok[
            np.all([z[:, None] >= z for z in Z.T], axis=0).sum(axis=1) == (cdist(Z, Z) == 0).sum(1)
        ]
        extent = np.ptp(F[front], axis=0)
        extent = np.where(extent > 0, extent, F.std(axis=0) + 1e-300)
        corner = F[front].max(axis=0) + extent * rng.choice([0.1, 0.3, 1.0])
        rays = np.abs(rng.normal(size=(N_RAYS, m))) + 1e-9
        rays *= (corner - F[front].min(axis=0)) / np.linalg.norm(rays, axis=1, keepdims=True)
        R = reach(F[front], corner, rays)
        held, V = R.max(axis=0), U[front[R.argmax(axis=0)]]  # one searcher for each ray
        rows = rng.permutation(len(U))
        rows = np.r_[rows[rows >= len(U) - 60], rows[rows < len(U) - 60]][:MOST_POINTS]
        gap = cdist(U[rows], U[front]).min(axis=1)
        predict = fit(U[rows], Y[rows], gap <= np.median(gap))
        home, PV = V.copy(), predict(V)
        for _ in range(N_GENERATIONS):
            a, b = rng.integers(N_RAYS, size=(2, N_RAYS))
            sigma = radius * 10 ** rng.uniform(-2, 0, (N_RAYS, 1))
            moves = rng.random(V.shape) < rng.choice([1.5 / d, 1.0], (N_RAYS, 1))
            C = V + (V[a] - V[b]) * rng.random((N_RAYS, 1)) * (rng.random((N_RAYS, 1)) < 0.4)
            C = np.clip(
                C + moves * sigma * rng.normal(size=V.shape), home - radius, home + radius
            ).clip(0, 1)
            V, PV, home = np.r_[V, C], np.r_[PV, predict(C)], np.r_[home, home]
            broken = np.maximum(PV[:, m:] / size + margin, 0).sum(axis=1)
            R = np.where(
                broken[:, None] > 0, -1e6 * (1 + broken[:, None]), reach(PV[:, :m], corner, rays)
            )
            keep = R.argmax(axis=0)
            V, PV, home, R = V[keep], PV[keep], home[keep], R[keep]
        R, held = np.maximum(R, 0) ** m, np.maximum(held, 0) ** m * (violation.min() == 0)
        before, apart, new, hopeful = held, cdist(V, U).min(axis=1), [], []
        for k in range(min(batch, budget - len(U))):
            gain = np.maximum(R - held, 0).sum(axis=1) * (apart > 1e-3 * radius)
            i = gain.argmax()
            if gain[i] > 0 and k % 4 != 3:
                x, held = V[i], np.maximum(held, R[i])
                hopeful.append(k)
            else:  # explore: a large move in one or two variables, far from what is known
                C = V[rng.integers(N_RAYS, size=20)]
                C = np.where(
                    rng.random(C.shape) < 1.5 / d, rng.uniform(-0.1, 1.1, C.shape).clip(0, 1), C
                )
                x = C[np.argsort(cdist(C, np.vstack([U, *new])).min(axis=1))[-rng.integers(1, 10)]]
            new.append(x)
            apart = np.minimum(apart, np.linalg.norm(V - x, axis=1))
        new = np.array(new)
        F, G = evaluate(xl + new * (xu - xl))
        if hopeful:
            margin = np.clip(
                margin * np.where((G[hopeful] > 0).mean(axis=0) > 0.3, 2, 0.5), 1e-5, 0.1
            )
            gained = (np.maximum(reach(F, corner, rays), 0) ** m > before).any(axis=1) & (
                G <= 0
            ).all(axis=1)
            radius = np.clip(radius * (1.5 if gained[hopeful].mean() > 0.4 else 0.6), 0.02, 0.5)
        U, Y = np.r_[U, new], np.r_[Y, np.c_[F, G]]
    return xl + U * (xu - xl), Y[:, :m], Y[:, m:]
