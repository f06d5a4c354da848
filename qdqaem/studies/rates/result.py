"""What a study of success rates found."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from qdqaem.messages import counted
from qdqaem.search.display import html_table
from qdqaem.studies.intervals import paired_interval, share_interval
from qdqaem.studies.rates.runs import Trial
from qdqaem.validation import check_choice

_USAGE = ("circuits", "shots", "device_seconds")
_DIFFERENCE = ("difference", "low", "high", "only_first", "only_second", "p_value")


@dataclass(frozen=True, eq=False, repr=False)
class SuccessRates:
    """The result of `success_rates`. Printing it gives the rates and their differences.

    Attributes:
        runs: For each estimator's name, a record of the run from each start. It has the final
            `objective`, whether the fit is `sound`, the `stop_reason`, the `usage`, and the
            `trace` of G. The objective is the total log-likelihood, with the log-prior or as the
            evidence bound if the model has one.
        starts: The settings that made each start, among them its `random_state`.
        best: For each name, the objective at its model's best optimum, or -inf if no fit is sound.
        tolerance: How far below that a successful run may end.
        models: The names, in groups that fit the same model and so share a best optimum.
    """

    runs: Mapping[str, Sequence[Trial]]
    starts: Sequence[Mapping[str, Any]]
    best: Mapping[str, float]
    tolerance: float
    models: Sequence[Sequence[str]]

    def successes(self, name: str) -> NDArray[np.bool_]:
        """For each start, whether this estimator's run reached the best optimum."""
        least = self.best[check_choice("name", name, self.runs)] - self.tolerance
        return np.array([trial.sound and trial.objective >= least for trial in self.runs[name]])

    def to_frame(self) -> pd.DataFrame:
        """A row for each estimator, indexed by its name.

        `rate` is the share of its `runs` that are `successes`, with Wilson's 95 % interval from
        `low` to `high`. `gain` is its rate less the first estimator's, with a paired interval from
        `gain_low` to `gain_high`. `degenerate` and `unconverged` are shares of the runs, and
        `iterations` is their mean length. `best` is the objective to reach. `circuits`, `shots` and
        `device_seconds` are totals.
        """
        rows, first = {}, next(iter(self.runs))
        for name, trials in self.runs.items():
            won = self.successes(name)
            gain = paired_interval(won, self.successes(first)) if name != first else [math.nan] * 3
            rows[name] = {
                **dict(zip(("rate", "low", "high"), share_interval(won), strict=True)),
                **dict(zip(("gain", "gain_low", "gain_high"), gain, strict=True)),
                "successes": int(won.sum()),
                "runs": len(trials),
                "degenerate": np.mean([not trial.sound for trial in trials]),
                "unconverged": np.mean([trial.stop_reason == "max_iter" for trial in trials]),
                "iterations": np.mean([len(trial.trace) for trial in trials]),
                "best": self.best[name],
                **{key: sum(trial.usage[key] for trial in trials) for key in _USAGE},
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimator")

    def differences(self) -> pd.DataFrame:
        """A row for each pair of estimators, indexed by the `first` and the `second` name.

        `difference` is the first's rate less the second's, with Newcombe's paired 95 % interval
        from `low` to `high`. `only_first` and `only_second` count the starts from which just one of
        them succeeded, and `p_value` is that of McNemar's exact test on these.
        """
        rows = []
        for second, first in combinations(self.runs, 2):
            one, other = self.successes(first), self.successes(second)
            wins, losses = int((one & ~other).sum()), int((other & ~one).sum())
            chance = stats.binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
            rows.append((first, second, *paired_interval(one, other), wins, losses, chance))
        frame = pd.DataFrame(rows, columns=["first", "second", *_DIFFERENCE])
        return frame.set_index(["first", "second"])

    def findings(self) -> list[str]:
        """Internal: a sentence for each estimator's rate, set against the first one's."""
        sentences, first = [], next(iter(self.runs))
        for name, row in self.to_frame().iterrows():
            text = f"{name} reaches the best optimum in {100 * row.rate:.1f} % of its runs"
            if name != first:
                gain = _with_interval(row.gain, row.gain_low, row.gain_high, "+")
                verdict = "not clearly more or less often than"
                if row.gain_low > 0 or row.gain_high < 0:
                    verdict = "more often than" if row.gain > 0 else "less often than"
                text += f", {verdict} {first}: {gain} points"
            sentences.append(f"{text}.")
        return sentences

    def method(self) -> str:
        """Internal: how the rates were found, in words."""
        optima = ", ".join(
            f"{self.best[group[0]]:.2f}" + f" for {' and '.join(group)}" * (len(self.models) > 1)
            for group in self.models
        )
        own = "its own model's" if len(self.models) > 1 else "the"
        return (
            f"Each estimator made a single run from each of {counted(len(self.starts), 'start')}. "
            f"A run succeeds if it has no empty or collapsed component and ends within "
            f"{self.tolerance:.3g} of {own} best optimum, which lies at {optima}. Differences are "
            "in percentage points and paired by start. Brackets hold 95 % intervals."
        )

    def tables(self) -> list[tuple[str, list[str], list[list[str]]]]:
        """Internal: the title, the header and the cells of each table."""
        rates = [
            [
                str(name),
                _with_interval(row.rate, row.low, row.high),
                *(f"{100 * share:.1f}" for share in (row.degenerate, row.unconverged)),
                f"{row.iterations:.0f}",
            ]
            for name, row in self.to_frame().iterrows()
        ]
        pairs = [
            [
                row.first,
                row.second,
                _with_interval(row.difference, row.low, row.high, "+"),
                *map(str, (row.only_first, row.only_second, f"{row.p_value:.2g}")),
            ]
            for row in self.differences().reset_index().itertuples()
        ]
        shares = ["estimator", "success %", "degenerate %", "unconverged %", "mean iterations"]
        paired = ["first", "second", "lead of the first", "only first", "only second", "p"]
        tables = [("Success rates", shares, rates), ("Paired differences", paired, pairs)]
        return tables if pairs else tables[:1]

    def __str__(self) -> str:
        return "\n".join([*self.findings(), "", textwrap.fill(self.method(), 100)])

    def __repr__(self) -> str:
        rates = {name: round(float(self.successes(name).mean()), 3) for name in self.runs}
        return f"SuccessRates({rates}, from {counted(len(self.starts), 'start')})"

    def _repr_html_(self) -> str:
        tables = (html_table(title, cells, header) for title, header, cells in self.tables())
        note = f'<p class="tex2jax_ignore mathjax_ignore">{escape(self.method())}</p>'
        return "".join([*tables, note])


def _with_interval(value: float, low: float, high: float, sign: str = "") -> str:
    return f"{100 * value:{sign}.1f} ({100 * low:{sign}.1f} to {100 * high:{sign}.1f})"
