"""Train a moment neural network, with learned thresholds, to read handwritten digits.

The data come with scikit-learn: E. Alpaydin and C. Kaynak, "Optical Recognition of Handwritten
Digits", UCI Machine Learning Repository (1998). Each pixel is a Poisson spike train.
"""

import numpy as np
import torch
from sklearn.datasets import load_digits
from torch import Tensor

import lifmoments as lm
from lifmoments.torch import MomentActivation

HIDDEN, WINDOW = 64, 100.0  # neurons, and the ms in which their spikes are read out


class Classifier(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.synapses, self.readout = torch.nn.Linear(64, HIDDEN), torch.nn.Linear(HIDDEN, 10)
        neurons = lm.LIF(v_threshold=np.full(HIDDEN, 20.0))
        self.neurons = MomentActivation(neurons, learn=["v_threshold"])

    def forward(self, rates: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance of each class's score."""
        inward, outward = 4 * self.synapses.weight, self.readout.weight
        mu = 1 + rates @ inward.T + self.synapses.bias
        mean, cov = self.neurons(mu, inward * rates[:, None, :] @ inward.T)
        return self.readout(WINDOW * mean), WINDOW * (outward @ cov * outward).sum(-1)


torch.manual_seed(0)
pixels, digits = load_digits(return_X_y=True)
rates, labels = torch.tensor(pixels / 16, dtype=torch.float32), torch.tensor(digits)  # 1/ms
training, held_out = torch.randperm(len(labels)).split([1297, 500])
network = Classifier()
optimiser = torch.optim.Adam(network.parameters(), lr=0.004)
for epoch in range(15):
    for batch in training[torch.randperm(len(training))].split(64):
        mean, variance = network(rates[batch])
        scores = mean + (variance + 1e-6).sqrt() * torch.randn_like(mean)
        loss = torch.nn.functional.cross_entropy(scores, labels[batch])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    print(f"epoch {epoch + 1:2}: loss {loss.item():.3f}")

accuracy = (network(rates[held_out])[0].argmax(-1) == labels[held_out]).float().mean().item()
print(f"accuracy on {len(held_out)} held-out digits: {accuracy:.1%}")
