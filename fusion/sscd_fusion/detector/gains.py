"""How well each node hears each subband's primary: learned as it goes, or given by the user.

In units of each node's noise spread, the excess energies of one slot are a vector, which noise
scatters evenly round the primary's. Slots in which that vector is long are *events*. The mean of
their unit vectors points along the gains, whatever the primary's strength and duty cycle, since
choosing by length favours no direction. The mean is short when events disagree: there is no
primary, or several that different nodes hear, or one that has just moved. Such a subband counts as
not learned, and gets the design that covers a primary at any one node.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sscd_common.arrays import Floats
from sscd_fusion.design import gamma_quantile
from sscd_fusion.detection import PerSubband

_EVENT_RATE = 0.005
_MEMORY_EVENTS = 64
_MIN_EVENTS = 12
_AGREEMENT = 0.9
_ABSENT_SHARE = 0.1


def _scaled(present: Floats, best_anywhere: Floats, protected: Floats) -> Floats:
    """Scale a primary's SNRs at the nodes `present` to those of the weakest one to protect.

    That one has the protected SNR at the best node of all. If that node is away, the rest are not
    credited with more than they really hear.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        at_present = np.minimum(1, protected / present.max(axis=0))
        return np.asarray(present * np.maximum(protected / best_anywhere, at_present))


class KnownGains:
    def __init__(self, gains_db: Mapping[str, PerSubband], subbands: int) -> None:
        self._snr = {
            name: 10 ** (np.full(subbands, gain_db, dtype=float) / 10)
            for name, gain_db in gains_db.items()
        }
        self._best = np.max(list(self._snr.values()), axis=0)

    def snr(self, names: Sequence[str], shapes: Floats, lone_snr: Floats) -> Floats:
        """The protected primary's SNR at each node, (N, K); NaN where no listed node has cover."""
        given = np.array([self._snr.get(name, np.zeros(shapes.shape[1])) for name in names])
        given *= shapes > 0
        snr = _scaled(given, self._best, lone_snr.max(axis=0))
        return np.where(given.any(axis=0), snr, np.nan)


class LearnedGains:
    def __init__(self, subbands: int) -> None:
        self._rows: dict[str, int] = {}
        self._direction = np.zeros((0, subbands), np.float32)
        self._spreads = np.zeros((0, subbands), np.float32)
        """Each node's noise spread when last heard, and 0 where it never had cover."""
        self._events = np.zeros(subbands)
        self._agreement = np.zeros(subbands)
        """The length that the mean direction would have if one primary made every event."""
        self._log_length = np.zeros(subbands)
        self._event_lengths = np.array([np.inf])

    def _rows_of(self, names: Sequence[str]) -> list[int]:
        for name in names:
            if name not in self._rows:
                self._rows[name] = len(self._rows)
                self._direction = np.pad(self._direction, ((0, 1), (0, 0)))
                self._spreads = np.pad(self._spreads, ((0, 1), (0, 0)))
                counts = np.arange(1.0, len(self._rows) + 1)
                squares = counts * gamma_quantile(counts / 2, np.full(len(counts), _EVENT_RATE))
                self._event_lengths = np.concatenate([[np.inf], squares])
        return [self._rows[name] for name in names]

    def forget(self, name: str) -> None:
        if (row := self._rows.pop(name, None)) is not None:
            self._events[self._spreads[row] > 0] = 0
            self._direction = np.delete(self._direction, row, axis=0)
            self._spreads = np.delete(self._spreads, row, axis=0)
            self._rows = {other: index for index, other in enumerate(self._rows)}

    def directions(self, names: Sequence[str]) -> Floats:
        """Weights for the nodes' deviates that best show a primary, (N, K); equal if unlearned."""
        rows = self._rows_of(names)
        return np.where(self._learned(), np.maximum(self._direction[rows], 0.05), 1)

    def _learned(self) -> Floats:
        length = np.sqrt(np.einsum("nk,nk->k", self._direction, self._direction))
        agreed = (length > _AGREEMENT * self._agreement) & (self._direction.sum(axis=0) > 0)
        return np.asarray(agreed & (self._events >= _MIN_EVENTS))

    def learn(self, names: Sequence[str], levels: Floats, shapes: Floats, deviates: Floats) -> None:
        """Arrays are (N, K), with `shapes` and `deviates` 0 where a node has no cover."""
        rows = self._rows_of(names)
        covers = shapes > 0
        spreads = self._spreads[rows]
        # Nothing is known of how a newcomer hears, so what was learned without it is void.
        self._events[(covers & (spreads == 0)).any(axis=0)] = 0
        self._spreads[rows] = np.where(covers, 1 / np.sqrt(np.maximum(shapes, 1e-9)), spreads)

        count = covers.sum(axis=0)
        squares = np.einsum("nk,nk->k", deviates, deviates)
        chosen = np.flatnonzero((squares > self._event_lengths[count]) & (count > 1))
        cells = np.ix_(np.array(rows), chosen)
        covers, before = covers[:, chosen], self._direction[cells]
        fresh = self._events[chosen] == 0
        whole = (self._direction[:, chosen] ** 2).sum(axis=0)
        # An event says little of the primary while a node that hears it well is away.
        telling = fresh | ((before**2 * covers).sum(axis=0) >= (1 - _ABSENT_SHARE) * whole)
        self._direction[:, chosen[fresh]] = 0

        excess = np.where(covers, (levels[:, chosen] - 1) * np.sqrt(shapes[:, chosen]), 0)
        squares = (excess**2).sum(axis=0) + 1e-12
        weight = telling * np.maximum(1 / (self._events[chosen] + 1), 1 / _MEMORY_EVENTS)
        self._direction[cells] += weight * covers * (excess / np.sqrt(squares) - before * ~fresh)
        # A Gaussian signal spreads its own energy too, which scatters the vector further.
        scatter = (np.where(covers, levels[:, chosen], 0) ** 2 * (1 - excess**2 / squares)).sum(0)
        agreement = np.sqrt(np.clip(1 - scatter / squares, 0.25, 1))
        self._agreement[chosen] += weight * (agreement - self._agreement[chosen])
        self._log_length[chosen] += weight * (np.log(squares) / 2 - self._log_length[chosen])
        self._events[chosen] += telling

    def snr(self, names: Sequence[str], shapes: Floats, lone_snr: Floats) -> Floats:
        """The protected primary's SNR at each node, (N, K); NaN in a subband not learned."""
        rows = self._rows_of(names)
        covers = shapes > 0
        learned = self._learned() & ~(covers & (self._spreads[rows] == 0)).any(axis=0)
        if not learned.any():
            return np.full(shapes.shape, np.nan)
        # Noise in the direction flatters the design, so each node loses some of its error.
        events = np.clip(self._events, 1, 2 * _MEMORY_EVENTS)
        error = 0.5 / (np.exp(self._log_length) * np.sqrt(events))
        best = self._direction.max(axis=0)
        shrunk = np.where(self._direction < best, self._direction - error, self._direction)
        heard = np.maximum(shrunk, 0) * np.exp(self._log_length) * self._spreads
        snr = _scaled(heard[rows] * covers, heard.max(axis=0), lone_snr.max(axis=0))
        return np.where(learned, snr, np.nan)
