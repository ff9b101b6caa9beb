"""ResNet-50 on 128² tiles with 1 Ω wires, beside the digital model and another checkout.

python -m benchmarks.resnet [--checkout DIR]

It needs `transformers`, and downloads the model. Each run has a process of its own.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

ROUNDS, BATCH = 2, 8


def work(is_analog: bool) -> dict[str, object]:
    import torch
    from transformers import AutoModelForImageClassification

    import petsc_mca.torch as mt

    warnings.filterwarnings("ignore", "left digital")
    torch.set_grad_enabled(False)
    images = torch.randn(BATCH, 3, 224, 224, generator=torch.Generator().manual_seed(0))
    model = digital = AutoModelForImageClassification.from_pretrained("microsoft/resnet-50").eval()

    def seconds(network: torch.nn.Module) -> float:
        started = time.perf_counter()
        network(images)
        return time.perf_counter() - started

    started = time.perf_counter()
    if is_analog:
        model = mt.convert(digital, mt.Hardware(1e-6, 1e-4, 128, 1, 1))
    logits = model(images).logits
    first = time.perf_counter() - started
    later, plain = np.min([(seconds(model), seconds(digital)) for _ in range(5)], axis=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"figures": [first, later / plain, peak], "logits": logits.tolist()}


def run(checkout: Path, threads: int, is_analog: bool) -> dict[str, list[float]]:
    from benchmarks.timing import ENVIRONMENT

    path = os.pathsep.join([str(checkout.resolve()), *filter(None, [os.getenv("PYTHONPATH")])])
    environment = ENVIRONMENT | {"PYTHONPATH": path, "OMP_NUM_THREADS": str(threads)}
    command = [sys.executable, __file__, "--work", "analog" if is_analog else "digital"]
    done = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--checkout", type=Path, help="of the release to compare with")
    parser.add_argument("--work", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.work:
        print(json.dumps(work(args.work == "analog")))
        return
    from benchmarks import machine
    from benchmarks.timing import ROOT

    checkouts = [ROOT, *filter(None, [args.checkout])]
    digital = run(ROOT, 1, is_analog=False)["figures"][2]
    print(f"{machine.describe()}\nThe digital model peaks at {digital:.0f} MiB.\n")
    print("| checkout | threads | first output (s) | later batches | peak memory | difference |")
    print("|---|--:|--:|--:|--:|--:|")
    for threads in 1, 2:
        rounds = [[run(one, threads, is_analog=True) for one in checkouts] for _ in range(ROUNDS)]
        ours = np.array(rounds[0][0]["logits"])
        for checkout, runs in zip(checkouts, zip(*rounds, strict=True), strict=True):
            first, later, peak = np.min([one["figures"] for one in runs], axis=0)
            difference = np.abs(runs[0]["logits"] - ours).max() / np.abs(ours).max()
            name = "this" if checkout is ROOT else "other"
            figures = f"{first:.3g} | {later:.2f}× | {peak / digital:.1f}× | {difference:.0e}"
            print(f"| {name} | {threads} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
