"""A NumPy baseline for the forward simulation under plain logit, vectorised over paths.

It does less than the real thing: policies have intercepts alone, there is one yes/no attribute
with a fixed chance, and only the followed firm's discounted profit is summed.
"""

import numpy as np


def discounted_profit(age, quality, chances, new_qualities, ageing, scale, discount, steps, rng):
    """age and quality are (paths, firms, slots), with age -1 in an empty slot. Follows firm 0."""
    release, entry, leave, drop, slots, entrants, premium = chances
    value, weight = np.zeros(len(age)), 1.0
    for _ in range(steps):
        present = age >= 0
        powers = np.where(present, np.exp(quality + ageing * age), 0.0)
        attraction, count = powers.sum(axis=2), present.sum(axis=2)
        markups = np.ones_like(attraction)
        for _ in range(8):
            own = attraction * np.exp(-markups)
            shares = own / (1 + own.sum(axis=1, keepdims=True))
            markups = 1 / (1 - shares)
        value += weight * scale * markups[:, 0] * shares[:, 0]
        weight *= discount * (1 - leave)

        u, vacant = rng.random(count.shape), count == 0
        stays = ~vacant & ((u >= leave) | (np.arange(count.shape[1]) == 0))
        enters = vacant & (vacant.cumsum(axis=1) <= entrants) & (u < entry)
        new = rng.binomial(np.minimum(slots, age.shape[2] - count), release) * stays + enters
        kept = present & stays[..., None] & (rng.random(age.shape) >= drop)
        path, firm = np.nonzero(stays & (new == 0) & ~kept.any(axis=2))
        kept[path, firm, powers[path, firm].argmax(axis=1)] = True
        born = ~present & ((~present).cumsum(axis=2) <= new[..., None])
        age = np.where(born, 0, np.where(kept, age + 1, -1))
        quality[born] = new_qualities[1 * (rng.random(born.sum()) < premium)]
    return value
