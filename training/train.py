"""Train the detector of round objects on rendered images, and write its weights as ONNX.

    pip install torch==2.13.0 onnx
    python training/train.py [--batches 3500] [--steps 16000] [--out FILE] [--cache FOLDER]

The scenes and the order of the steps are seeded. See docs/contributing.md for the design.
"""

import argparse
import hashlib
import pickle
from pathlib import Path

import numpy as np
import torch
from batches import STEPS, make_batch
from torch import nn
from torch.nn import functional

from cavityscope._parallel import Workers

WEIGHTS = Path(__file__).parents[1] / "cavityscope/segment/detect/weights.onnx"
CHANNELS, DILATIONS = 32, (1, 2, 3, 1, 4, 2, 1)
#: The radius in pixels for which the network's output is 0.
USUAL_RADIUS = 8.0


class Detector(nn.Module):
    """Eight outputs for each cell: a logit, the offset in radii, the log radius, four classes."""

    def __init__(self):
        super().__init__()
        self.first = nn.Conv2d(3, 16, 5, 2, 2)
        self.second = nn.Conv2d(16, CHANNELS, 3, 2, 1)
        self.body = nn.ModuleList(nn.Conv2d(CHANNELS, CHANNELS, 3, 1, d, d) for d in DILATIONS)
        self.mix = nn.Conv2d(CHANNELS, 2 * CHANNELS, 1)
        self.head = nn.Conv2d(2 * CHANNELS, 8, 1)
        with torch.no_grad():
            self.head.bias[0] = -4

    def forward(self, image):
        features = self.second(self.first(image).relu()).relu()
        for layer in self.body:
            features = (features + layer(features)).relu()
        return self.head(self.mix(features).relu())


def loss_of(output, maps):
    """Return the summed loss: cross-entropy for label and class, and L1 for the circle."""
    label, dx, dy, radius, kind = maps.unbind(1)
    found = functional.binary_cross_entropy_with_logits(
        output[:, 0], label.clamp(min=0), reduction="none"
    )
    known, size = radius > 0, radius.clamp(min=1)
    wanted = torch.stack([dx / size, dy / size, (size / USUAL_RADIUS).log()], 1)
    circle = ((output[:, 1:4] - wanted).abs() * torch.tensor([1, 1, 2.0])[:, None, None]).sum(1)
    classes = functional.cross_entropy(
        output[:, 4:], kind.long(), ignore_index=-1, reduction="none"
    )
    return (found * (label >= 0) * (1 + label)).sum(), ((circle + 0.25 * classes) * known).sum()


def augmented(rng, inputs, maps):
    """Mirror a batch at random. Cells lie on every fourth pixel, so up to three rows are cut."""
    inputs, maps = torch.from_numpy(inputs), torch.from_numpy(maps)
    for dimension, offset in ((3, 1), (2, 2)):
        if rng.random() < 0.5:
            inputs = inputs.narrow(dimension, 0, 4 * maps.shape[dimension] - 3).flip(dimension)
            maps = maps.flip(dimension)
            maps[:, offset] *= -1
    if rng.random() < 0.5:
        inputs, maps = inputs.transpose(2, 3), maps.transpose(2, 3)[:, [0, 2, 1, 3, 4]]
    return (inputs / STEPS).contiguous(memory_format=torch.channels_last), maps


def train(batches, steps):
    """Return the trained network. Hidden layers use the Muon optimiser, and the rest AdamW."""
    torch.manual_seed(0)
    rng, network = np.random.default_rng(0), Detector()
    hidden = [layer.weight for layer in (network.second, *network.body, network.mix)]
    # Muon takes matrices, so it is given views that share the kernels' memory.
    matrices = [weight.detach().view(len(weight), -1) for weight in hidden]
    others = [p for p in network.parameters() if all(p is not weight for weight in hidden)]
    optimisers = [
        torch.optim.Muon(matrices, 1e-2, weight_decay=0.02),
        torch.optim.AdamW(others, 3e-3, weight_decay=0.0),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(o, lambda s: min((s + 1) / 200, 1.3 * (1 - s / steps), 1))
        for o in optimisers
    ]
    running = np.zeros(2)
    for step in range(steps):
        network.zero_grad()
        for inputs, maps in batches[rng.integers(len(batches))]:
            inputs, maps = augmented(rng, inputs, maps)
            with torch.autocast("cpu", torch.bfloat16):
                output = network(inputs)
            losses = loss_of(output.float(), maps)
            (sum(losses) / 100).backward()
            running += [loss.item() for loss in losses]
        nn.utils.clip_grad_norm_(network.parameters(), 5.0)
        for matrix, weight in zip(matrices, hidden, strict=True):
            matrix.grad = weight.grad.reshape(matrix.shape)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            schedule.step()
        if step % 500 == 499:
            print(step + 1, (running / 500).round(1), flush=True)
            running[:] = 0
    return network.eval()


def cached_batch(task):
    seed, folder = task
    if folder is None:
        return make_batch(seed)
    if not (path := folder / f"{seed}.pickle").exists():
        path.write_bytes(pickle.dumps(make_batch(seed)))
    return pickle.loads(path.read_bytes())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=3500)
    parser.add_argument("--steps", type=int, default=16000)
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    parser.add_argument("--cache", type=Path, help="a folder of your own for the rendered batches")
    parser.add_argument("--workers", type=int, help="processes that render the scenes")
    options = parser.parse_args()
    tasks = [(seed, options.cache) for seed in range(options.batches)]
    made = dict(Workers(options.workers).values(cached_batch, tasks))
    torch.set_num_threads(1)
    network = train([made[index] for index in sorted(made)], options.steps)
    sides = {name: {2: f"{name} height", 3: f"{name} width"} for name in ("image", "cells")}
    torch.onnx.export(
        network,
        torch.zeros(1, 3, 64, 64),
        options.out,
        input_names=["image"],
        output_names=["cells"],
        dynamic_axes=sides,
        dynamo=False,
        opset_version=13,
    )
    digest = hashlib.sha256(options.out.read_bytes()).hexdigest()
    options.out.with_suffix(".sha256").write_text(digest + "\n")


if __name__ == "__main__":
    main()
