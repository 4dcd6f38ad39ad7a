"""Moves H → H·M, X_d → M⁻¹·X_d, which the data columns cannot see and conditional updates barely make."""

from dataclasses import replace

import numpy as np

from qmimo.model.constellation import complex_normal
from qmimo.receivers.gibbs import bins
from qmimo.receivers.gibbs.chain import Chain, bin_edges, flat
from qmimo.receivers.problem import Problem

MAX_LEAPFROG_STEPS = 12
ACCEPTANCE, STEP_GAIN = 0.75, 0.4  # the rate that tuning aims at, and how fast log(step) follows a miss
STALE_MASS = 1.25  # the factor by which the noise may change before the mass is set again


class LinearMove:
    """Hamiltonian Monte Carlo over all invertible M, for Gaussian data.

    Against the Haar measure, M has the density of the moved state times the Jacobian |det M|^(2N − 2T_d).
    The pilots enter through their bins, with their samples integrated out. In the eigenbasis of the
    pilots, M = I + δ costs about Σ pinning_j·|δ_ij|² + stiffness·‖δ + δᴴ‖²/2. That form is the mass,
    so a rotation that the pilots hardly fix moves as fast, for its spread, as any other direction.
    """

    def __init__(self, problem: Problem, chain: Chain) -> None:
        self.problem, self.chain = problem, chain
        self.strengths, self.basis = np.linalg.eigh(problem.pilots @ problem.pilots.conj().T)
        self.pilots = (problem.pilots.T @ self.basis.conj()).astype(chain.dtype)
        self.prior_precision = self.basis.conj().T / chain.prior @ self.basis
        self.stiffness = problem.system.antennas + problem.system.data
        self.step = 0.7 / problem.system.users**0.5
        self.mass_noise, self.pinning = 0.0, np.empty(0)

    def __call__(self, tune: bool) -> None:
        """One trajectory. `tune` adapts the step, and is for the burn-in only."""
        chain, rng, users = self.chain, self.chain.rng, len(self.basis)
        if not 1 / STALE_MASS < self.mass_noise / chain.noise < STALE_MASS:
            self._set_mass()
        h, data = chain.h @ self.basis, chain.data @ self.basis.conj()
        white = chain.whitened(h)
        start = h.astype(chain.dtype), white.conj().T @ white, data.T @ data.conj()
        first, second = complex_normal(rng, 2, users, users)
        momentum = np.sqrt(self.pinning) * first + (self.stiffness / 2) ** 0.5 * (second + second.conj().T)
        step = self.step * rng.uniform(0.7, 1.3)
        identity = m = np.eye(users, dtype=complex)
        energy, gradient = self._energy(m, *start)
        gain = energy + np.vdot(momentum, self._velocity(momentum)).real
        with np.errstate(all="ignore"):  # a trajectory that blows up is rejected
            for _ in range(min(int(1.5 / self.step) + 1, MAX_LEAPFROG_STEPS)):
                momentum -= step / 2 * gradient
                # The Cayley transform: like the exponential it is undone by the opposite velocity.
                m = 2 * m @ np.linalg.inv(identity - step / 2 * self._velocity(momentum)) - m
                energy, gradient = self._energy(m, *start)
                momentum -= step / 2 * gradient
                if not abs(energy) < 1e30:
                    break
            gain -= energy + np.vdot(momentum, self._velocity(momentum)).real
        acceptance = np.exp(min(gain, 0)) if np.isfinite(gain) else 0.0
        if tune:
            self.step = min(self.step * np.exp(STEP_GAIN * (acceptance - ACCEPTANCE)), 1.0)
        if rng.random() < acceptance:
            chain.h[:] = h @ (m @ self.basis.conj().T)
            chain.data[:] = data @ (self.basis @ np.linalg.inv(m)).T
        chain.update_samples(slice(chain.pilots))

    def _energy(
        self, m: np.ndarray, h: np.ndarray, channel_gram: np.ndarray, data_gram: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """−log density at `m`, and its derivative in conj(δ) along m·(I + δ)."""
        chain = self.chain
        sign, log_determinant = np.linalg.slogdet(m)
        if sign == 0 or not np.isfinite(log_determinant):
            return np.inf, m
        inverse, moved = np.linalg.inv(m), h @ m.astype(h.dtype)
        channel_term = m.conj().T @ channel_gram @ m @ self.prior_precision
        data_term = inverse @ data_gram @ inverse.conj().T
        signal = self.pilots @ moved.T
        score = np.empty_like(signal)
        fit = bins.log_likelihood(
            flat(signal), flat(chain.low), flat(chain.high), chain.deviation, flat(score)
        )
        excess = len(h) - len(chain.data)
        gradient = channel_term - data_term - (score @ moved.conj()).T @ self.pilots.conj() / 2
        gradient.flat[:: len(m) + 1] -= excess
        return (channel_term.trace() + data_term.trace()).real - fit - 2 * excess * log_determinant, gradient

    def _velocity(self, momentum: np.ndarray) -> np.ndarray:
        """The inverse mass, which couples each entry only to its mirror image."""
        row, column, stiffness = self.pinning[:, None], self.pinning, self.stiffness
        determinant = row * column + stiffness * (row + column)
        return ((row + stiffness) * momentum - stiffness * momentum.conj().T) / determinant

    def _set_mass(self) -> None:
        chain, system = self.chain, self.problem.system
        self.mass_noise = chain.noise
        # The Fisher information in a pilot sample, from a simulated block, so that it is free of the state.
        probe = replace(
            system, pilots=64, data=0, snr_db=-10 * np.log10(chain.noise), pilot_sequences="random"
        )
        block = probe.draw(chain.rng)
        low, high = bin_edges(Problem(block.received, block.pilots, probe, None, chain.rng))
        signal = block.pilots.T @ block.channel.T / system.users**0.5
        score = np.empty(2 * signal.size)
        bins.log_likelihood(flat(signal), flat(low), flat(high), chain.deviation, score)
        information = np.mean(score**2) / 2
        pinning = np.maximum(self.strengths, 0) * system.antennas * chain.prior.mean() * information
        inequality = chain.prior.mean() * (1 / chain.prior).mean() - 1  # of the gains
        pinning += system.antennas * max(inequality, 0)
        # A rotation is bounded even if nothing resists it: among n free directions its entries are 1/√n.
        self.pinning = pinning + 1 + np.sum(1 / (1 + pinning))
