"""How well each node hears each subband's primary: learned as it goes, or given by the user.

In units of each node's noise spread, the excess energies of one slot are a vector, which noise
scatters evenly round the primary's. Slots in which that vector is long are *events*. The mean of
their unit vectors points along the gains, whatever the primary's strength and duty cycle, since
choosing by length favours no direction.

An event that points well away from that mean is a *stray*. With more strays than noise explains,
the primary has moved or fades, or several share the subband. It then counts as not learned, and
gets the design that covers a primary at any one node.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sscd_common.arrays import Bools, Floats, Ints
from sscd_fusion.rule.detection import PerSubband
from sscd_fusion.stats.gamma import gamma_quantile

_CHANCE = 0.01
"""How often noise alone makes an event, and how often a stray."""

_MEMORY_EVENTS = 128
_MIN_EVENTS = 8
_MAX_ANGLE_VARIANCE = 0.04
_STRAY_MEMORY_EVENTS = 24
_STRAY_SINE_SQUARED = 0.25
_STRAY_SHARE = 0.06
_SWING_EVENTS = 16
_MAX_SWING = 0.1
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

    def snr(
        self, names: Sequence[str], effective_samples: Floats, single_node_snr: Floats
    ) -> Floats:
        """The protected primary's SNR at each node, (N, K); NaN where no listed node has cover."""
        given = np.array(
            [self._snr.get(name, np.zeros(effective_samples.shape[1])) for name in names]
        )
        given *= effective_samples > 0
        snr = _scaled(given, self._best, single_node_snr.max(axis=0))
        return np.where(given.any(axis=0), snr, np.nan)


class LearnedGains:
    def __init__(self, subbands: int) -> None:
        self._rows: dict[str, int] = {}
        self._direction = np.zeros((0, subbands))
        self._swing = np.zeros((0, subbands))
        """The mean over the last few events of what lay aside from the direction."""
        self._spreads = np.zeros((0, subbands))
        """Each node's noise spread when last heard, and 0 where it never had cover."""
        self._events = np.zeros(subbands)
        self._log_length = np.zeros(subbands)
        self._lately = np.zeros((3, subbands))
        """Counts of slots, events and strays, which fade with each event."""
        self._learned = np.zeros(subbands, bool)
        self._chance_squares = np.array([np.inf])
        """By degrees of freedom, the squared length that noise passes at the chance rate."""

    def _rows_of(self, names: Sequence[str]) -> Ints:
        for name in names:
            if name not in self._rows:
                self._rows[name] = len(self._rows)
                self._direction = np.pad(self._direction, ((0, 1), (0, 0)))
                self._swing = np.pad(self._swing, ((0, 1), (0, 0)))
                self._spreads = np.pad(self._spreads, ((0, 1), (0, 0)))
                counts = np.arange(1.0, len(self._rows) + 1)
                squares = counts * gamma_quantile(counts / 2, np.full(len(counts), _CHANCE))
                self._chance_squares = np.concatenate([[np.inf], squares])
        return np.array([self._rows[name] for name in names])

    def _unlearn(self, columns: Bools) -> None:
        self._events[columns] = self._lately[:, columns] = self._direction[:, columns] = 0
        self._swing[:, columns] = self._learned[columns] = False

    def forget(self, name: str) -> None:
        if (row := self._rows.pop(name, None)) is not None:
            self._unlearn(self._spreads[row] > 0)
            self._direction = np.delete(self._direction, row, axis=0)
            self._swing = np.delete(self._swing, row, axis=0)
            self._spreads = np.delete(self._spreads, row, axis=0)
            self._rows = {other: index for index, other in enumerate(self._rows)}

    def directions(self, names: Sequence[str]) -> Floats:
        """Weights for the nodes' z_scores that best show a primary, (N, K); equal if unlearned."""
        rows = self._rows_of(names)
        return np.where(self._learned, np.maximum(self._direction[rows], 0.05), 1)

    def learn(
        self, names: Sequence[str], levels: Floats, effective_samples: Floats, z_scores: Floats
    ) -> None:
        """Arrays are (N, K). The last two are 0 where a node has no cover."""
        rows = self._rows_of(names)
        covers, spreads = effective_samples > 0, self._spreads[rows]
        # Nothing is known of how a newcomer hears, so what was learned without it is void.
        self._unlearn((covers & (spreads == 0)).any(axis=0))
        self._spreads[rows] = np.where(
            covers, 1 / np.sqrt(np.maximum(effective_samples, 1e-9)), spreads
        )

        count = covers.sum(axis=0)
        self._lately[0] += count > 1
        is_event = (_squared_lengths(z_scores) > self._chance_squares[count]) & (count > 1)
        columns = np.flatnonzero(is_event)
        before = self._direction[np.ix_(rows, columns)] * covers[:, columns]
        # An event says little of the primary while a node that hears it well is away.
        whole = _squared_lengths(self._direction[:, columns])
        telling = _squared_lengths(before) >= (1 - _ABSENT_SHARE) * whole
        columns, before = columns[telling], before[:, telling]
        levels = np.where(covers[:, columns], levels[:, columns], 1)
        excess = (levels - 1) * np.sqrt(effective_samples[:, columns])
        squares = _squared_lengths(excess) + 1e-12

        along = before / np.sqrt(_squared_lengths(before) + 1e-12)
        aside = excess - along * (along * excess).sum(axis=0)
        # An energy's spread grows with its level, and so does the room that it is given.
        room = np.maximum(levels, 1)
        stray = _squared_lengths(aside / room) > self._chance_squares[count[columns] - 1]
        stray &= (_squared_lengths(aside) > _STRAY_SINE_SQUARED * squares) & before.any(axis=0)
        self._lately[:, columns] *= 1 - 1 / _STRAY_MEMORY_EVENTS
        self._lately[1, columns] += 1
        self._lately[2, columns] += stray

        weight = 1 / (self._events[columns] + 1)
        cells = np.ix_(rows, columns)
        self._direction[cells] += weight * (excess / np.sqrt(squares) - before)
        self._swing[cells] += (aside / np.sqrt(squares) - self._swing[cells]) / _SWING_EVENTS
        self._log_length[columns] += weight * (np.log(squares) / 2 - self._log_length[columns])
        self._judge(columns, count[columns])

    def _judge(self, columns: Ints, nodes: Ints) -> None:
        """After an event in each of these subbands, settle whether it is learned."""
        slots, events, strays = self._lately[:, columns]
        chance = _CHANCE * slots
        explained = chance + 2 * np.sqrt(chance) + _STRAY_SHARE * events + 1
        mixed = strays > explained
        direction = self._direction[:, columns]
        squares = _squared_lengths(direction)
        # A weak primary that moves makes few strays, but its events all lie to one side.
        scatter = (1 - squares) / (nodes - 1) / (2 * _SWING_EVENTS)
        limit = np.maximum(1.3 * scatter * self._chance_squares[nodes - 1], _MAX_SWING * squares)
        swung = _squared_lengths(self._swing[:, columns]) > limit
        mixed |= swung & (self._events[columns] > 2 * _SWING_EVENTS)
        # A short memory lets the direction swing to a primary that has moved.
        self._events[columns] = np.minimum(
            self._events[columns] + 1, np.where(mixed, _MIN_EVENTS - 1, _MEMORY_EVENTS)
        )
        allowed = _MAX_ANGLE_VARIANCE * np.where(self._learned[columns], 2, 1)
        sharp = 1 - squares < allowed * squares * self._events[columns]
        # It takes fewer strays to become learned than to stay so, or a lull would do it.
        sharp &= self._learned[columns] | (2 * strays < explained)
        self._learned[columns] = (
            sharp & (self._events[columns] >= _MIN_EVENTS) & (direction.sum(axis=0) > 0)
        )

    def snr(
        self, names: Sequence[str], effective_samples: Floats, single_node_snr: Floats
    ) -> Floats:
        """The protected primary's SNR at each node, (N, K); NaN in a subband not learned."""
        if not self._learned.any():
            return np.full(effective_samples.shape, np.nan)
        rows = self._rows_of(names)
        covers = effective_samples > 0
        learned = self._learned & ~(covers & (self._spreads[rows] == 0)).any(axis=0)
        # Noise in the direction flatters the design, so all but the best lose half their error.
        length = np.exp(self._log_length)
        heard = self._direction * length * self._spreads
        best = heard.max(axis=0)
        error = self._spreads / (2 * np.sqrt(np.maximum(self._events, 1)))
        heard = np.maximum(np.where(heard < best, heard - error, heard), 0)
        snr = _scaled(heard[rows] * covers, best, single_node_snr.max(axis=0))
        return np.where(learned, snr, np.nan)


def _squared_lengths(vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nk,nk->k", vectors, vectors))
