"""Time off risk: from episodes to intervals at risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nbtrend._arguments import TOLERANCE, Array


def merge_episodes(owner: Array, onset: Array, back: Array) -> tuple[Array, Array]:
    """Find the onsets that start an episode, and when the subject is at risk again after each.

    Rows are sorted by subject and onset; `back` is when a row's own time off risk ends, perhaps never.
    """
    if not (back > onset).any():
        return np.ones(len(owner), dtype=bool), back
    reach = pd.Series(back).groupby(owner).cummax().to_numpy()
    starts = np.append(True, (owner[1:] != owner[:-1]) | (onset[1:] >= reach[:-1] - TOLERANCE))
    return starts, reach[np.append(starts[1:], True)]


def risk_intervals(followup: Array, owner: Array, onset: Array, back: Array) -> tuple[Array, Array, Array]:
    """Return owner, start and stop of what is left of follow-up outside disjoint, sorted episodes."""
    off = back > onset
    owner, onset, back = owner[off], onset[off], back[off]
    everyone = np.arange(len(followup))
    by_start = np.argsort(np.concatenate([everyone, owner]), kind="stable")
    by_stop = np.argsort(np.concatenate([owner, everyone]), kind="stable")
    subject = np.concatenate([everyone, owner])[by_start]
    start = np.concatenate([np.zeros(len(followup)), back])[by_start].clip(0, followup[subject])
    stop = np.concatenate([onset, followup])[by_stop].clip(0, followup[subject])
    stop = np.where(stop > start + TOLERANCE, stop, start)
    keep = stop > start
    # A subject who was never at risk keeps one empty interval.
    keep |= (by_start < len(followup)) & (np.bincount(subject, keep) == 0)[subject]
    return subject[keep], start[keep], stop[keep]
