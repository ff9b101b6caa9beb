"""ResNet-50 and distilgpt2 on crossbars: plain, with gains, compensated, and after a day's drift.

    pip install transformers scikit-image
    python examples/pretrained.py [--model resnet|gpt] [--r-wire OHMS ...]

The models come from Hugging Face by name, 450 MB in all, and the photos come with scikit-image.
Under mpiexec, the ranks share out the tiles.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch
from mpi4py import MPI
from skimage import data, transform
from torch import nn
from tqdm import tqdm
from transformers import AutoModelForCausalLM, AutoModelForImageClassification, AutoTokenizer

import petsc_mca as mca
import petsc_mca.torch as mt

STAGES = ("plain", "gains", "compensated", "after a day")
A_DAY = mca.Variation(drift=0.05, drift_spread=0.01, age=86_400)
CROPS, SIDE = 8, 224  # of each photo, and in pixels
MEAN, DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # of ImageNet's colours
TEXT = """\
The ferry left the island at seven in the morning, and most of the people on board were going to \
work. A few of them read the news on their phones, while others stood outside and watched the \
water. It had rained during the night, but the sky was clear now, and the city could be seen from \
a long way off. An old man told the woman next to him that he had made the same trip every day \
for thirty years. When he was young, he said, there had been no bridge, and the boat was the only \
way to get to school. She asked him whether he had ever thought about moving. He laughed and said \
that he thought about it every winter, and changed his mind every spring. By the time they \
reached the harbour, the shops were opening and the streets were full of cars. They said goodbye \
at the top of the stairs, and each went off in a different direction. That evening the wind was \
too strong for the ferry, so both of them had to take the bus, which took almost two hours."""

Score = Callable[[nn.Module], float]


def photos() -> torch.Tensor:
    """Return square crops of five photos, as ResNet-50 takes them."""
    rng, crops = np.random.default_rng(0), []
    motorcycle = data.stereo_motorcycle()[0]
    for photo in data.astronaut(), data.chelsea(), data.coffee(), data.rocket(), motorcycle:
        for share in rng.uniform(0.6, 1.0, CROPS):
            side = int(share * min(photo.shape[:2]))
            top, left = (rng.integers(length - side + 1) for length in photo.shape[:2])
            crop = photo[top : top + side, left : left + side]
            crops.append((transform.resize(crop, (SIDE, SIDE)) - MEAN) / DEVIATION)
    return torch.tensor(np.array(crops)).float().permute(0, 3, 1, 2)


def resnet() -> tuple[nn.Module, Score, str]:
    model = AutoModelForImageClassification.from_pretrained("microsoft/resnet-50").eval()
    images = photos()

    def classes(network: nn.Module) -> torch.Tensor:
        return torch.cat([network(batch).logits.argmax(1) for batch in images.split(CROPS)])

    digital = classes(model)
    title = f"ResNet-50: top classes of {len(images)} crops that agree with floating point"
    return model, lambda network: int((classes(network) == digital).sum()), title


def gpt() -> tuple[nn.Module, Score, str]:
    model = AutoModelForCausalLM.from_pretrained("distilbert/distilgpt2").eval()
    tokens = torch.tensor(AutoTokenizer.from_pretrained("distilbert/distilgpt2")(TEXT).input_ids)

    def perplexity(network: nn.Module) -> float:
        scores = network(tokens[None]).logits[0, :-1]
        return float(nn.functional.cross_entropy(scores, tokens[1:]).exp())

    exact = perplexity(model)
    title = f"distilgpt2: perplexity on {len(tokens)} tokens, {exact:.3g} in floating point"
    return model, perplexity, title


def stages(model: nn.Module, hardware: mt.Hardware) -> Iterator[nn.Module]:
    yield mt.convert(model, hardware)
    hardware = replace(hardware, gain=True)
    yield (analog := mt.convert(model, hardware))
    mt.compensate(analog, tolerance=1e-3, max_evaluations=8)
    yield analog
    aged = mt.convert(model, replace(hardware, variation=A_DAY))
    aged.load_state_dict(analog.state_dict())  # the same programming; the gains are fitted anew
    yield aged


def show(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        tqdm.write(text)


@torch.no_grad()
def main() -> None:
    models = {"resnet": resnet, "gpt": gpt}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", choices=models, help="(default both)")
    parser.add_argument(
        "--r-wire", type=float, nargs="+", default=[0.25, 1, 4], help="ohms (default 0.25 1 4)"
    )
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "left digital")  # normalisations and embeddings
    warnings.filterwarnings("ignore", "compensation did not converge")  # it gets few evaluations
    for name in [args.model] if args.model else models:
        model, score, title = models[name]()
        show(f"\n{title}\n\n| wire (Ω) | {' | '.join(STAGES)} |\n" + "|--:" * 5 + "|")
        for r_wire in args.r_wire:
            hardware = mt.Hardware(1e-6, 1e-4, tile=128, r_word_line=r_wire, r_bit_line=r_wire)
            networks = tqdm(
                stages(model, hardware),
                f"{name} at {r_wire:g} Ω",
                len(STAGES),
                leave=False,
                disable=MPI.COMM_WORLD.rank > 0,
            )
            show(f"| {r_wire:g} | {' | '.join(f'{score(one):,.4g}' for one in networks)} |")


if __name__ == "__main__":
    main()
