"""Train the networks: python scripts/train/train.py [-o WEIGHTS]

It needs the `train` extra and EPIDASK_DATA, and takes about five minutes on one core. For a fair
score, `--without` leaves a disease out, and `--without-dates` a season of every disease.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import torch
from examples import examples
from sources import SOURCES, Source

from epidask.forecasting.learnt import features, network
from epidask.forecasting.quantiles import LEVELS

_WIDTH = 112
_STEPS = 6000
_BATCH = 384
_RATE = 4e-3
_DECAY = 0.05
# There are few independent seasons, and a network that can tell them apart learns them by heart.
# So its inputs are blurred, all but the latest changes, and whole groups of them are withheld.
_BLUR = 0.15
_WITHHELD = 0.4
# The first four steps are those that are most asked for.
_HORIZON_WEIGHTS = torch.tensor([1, 1, 1, 1, 0.3, 0.3, 0.2, 0.2])
# Unlike networks make a steadier mean: those that are never shown these groups, and how many.
# Most of the records are of northern winters, so some are not told the time of year.
_KINDS = (
    ((), 3),
    (("time of year",), 2),
    (("earlier years", "national standing"), 2),
    (("earlier years", "national standing", "time of year"), 1),
)


_COLUMNS = {
    group: [features.names().index(name) for name in names]
    for group, names in features.GROUPS.items()
}


def trained(data: tuple[np.ndarray, ...], hidden: tuple[str, ...], seed: int) -> list[np.ndarray]:
    """One network's weights and biases."""
    torch.manual_seed(seed)
    inputs, outcomes, chances = data
    batches = np.random.default_rng(seed).choice(len(inputs), (_STEPS, _BATCH), p=chances)
    counted = torch.tensor(~np.isnan(outcomes)) * _HORIZON_WEIGHTS
    inputs = torch.tensor(inputs)
    outcomes = torch.tensor(np.nan_to_num(outcomes))
    shown = torch.ones(inputs.shape[1])
    blur = torch.full((inputs.shape[1],), _BLUR)
    for group in hidden:
        shown[_COLUMNS[group]] = 0
    blur[_COLUMNS["latest"]] = 0
    blur[_COLUMNS["national changes"]] = _BLUR / 2
    sizes = (inputs.shape[1], _WIDTH, _WIDTH, features.HORIZONS * (1 + len(network.SHAPES)))
    first, second, last = (torch.nn.Linear(*sizes[k : k + 2]) for k in range(3))
    model = torch.nn.Sequential(first, torch.nn.SiLU(), second, torch.nn.SiLU(), last)
    levels, shapes, shifts = (
        torch.tensor(each, dtype=torch.float32)
        for each in (LEVELS, network.SHAPES, network.SIZE_SHIFTS)
    )
    optimiser = torch.optim.AdamW(model.parameters(), _RATE, weight_decay=_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _RATE, total_steps=_STEPS, pct_start=0.1
    )
    for batch in batches:
        x = inputs[batch]
        for group in ("earlier years", "national standing", "christmas", "time of year"):
            x[:, _COLUMNS[group]] *= torch.rand(len(x), 1) > _WITHHELD
        out = model((x + blur * torch.randn_like(x)) * shown).view(len(x), features.HORIZONS, -1)
        quantiles = out[..., :1] + torch.nn.functional.softplus(out[..., 1:] - shifts) @ shapes
        error = outcomes[batch][..., None] - quantiles
        loss = ((error * (levels - (error < 0).float())).mean(-1) * counted[batch]).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    first.weight.data *= shown
    return [each.detach().numpy().T for each in model.parameters()]


def pooled(sources: list[Source], without_dates: list[list[str]]) -> tuple[np.ndarray, ...]:
    """The examples with no outcome in those spans of dates, and the chance of drawing each."""
    drawn = [examples(source.records(), source.examples, seed=1) for source in sources]
    chances = [
        source.share * weights**2 / (weights**2).sum()
        for source, (_, _, weights, _) in zip(sources, drawn, strict=True)
    ]
    inputs, outcomes, _, days = map(np.concatenate, zip(*drawn, strict=True))
    chance = np.concatenate(chances).astype(float)
    for first, last in np.array(without_dates, "M8[D]").astype(int):
        chance[(first - 7 * features.HORIZONS <= days) & (days < last)] = 0
    return inputs, outcomes, chance / chance.sum()


def train(without: list[str], without_dates: list[list[str]], output: Path) -> None:
    torch.set_num_threads(1)
    sources = [source for source in SOURCES if source.disease not in without]
    data = pooled(sources, without_dates)
    kinds = [hidden for hidden, count in _KINDS for _ in range(count)]
    layers = zip(*(trained(data, hidden, seed) for seed, hidden in enumerate(kinds)), strict=True)
    arrays = {
        f"{('weights', 'biases')[k % 2]}{k // 2}": np.array(each, np.float16)
        for k, each in enumerate(layers)
    }
    credits = {source.name: source.credit() for source in sources if source.makers}
    np.savez_compressed(output, inputs=features.names(), trained_on=json.dumps(credits), **arrays)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--without", action="append", default=[], choices=sorted({each.disease for each in SOURCES})
    )
    parser.add_argument(
        "--without-dates", action="append", default=[], nargs=2, metavar=("FIRST", "LAST")
    )
    parser.add_argument("-o", "--output", type=Path, default=network.WEIGHTS)
    train(**vars(parser.parse_args()))
