"""Train a moment neural network to tell two classes apart by their correlations alone.

Both classes have the same means and variances, so a network of firing rates could not.
"""

import torch
from torch import Tensor

from lifmoments.torch import MomentActivation


class MomentLinear(torch.nn.Linear):
    """Synaptic summation: the mean and covariance of W x + b."""

    def forward(self, moments: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        mean, cov = moments
        return super().forward(mean), self.weight @ cov @ self.weight.T


def make_data(count: int) -> tuple[tuple[Tensor, Tensor], Tensor]:
    labels = torch.randint(2, (count,))
    rho = (2 * labels - 1) * (0.3 + 0.6 * torch.rand(count))
    cov = 16 * (torch.eye(2) + rho[:, None, None] * (1 - torch.eye(2)))
    return (1 + 0.05 * torch.randn(count, 2), cov), labels


torch.manual_seed(0)
network = torch.nn.Sequential(MomentLinear(2, 16), MomentActivation(), MomentLinear(16, 2))
optimiser = torch.optim.Adam(network.parameters(), lr=0.03)
losses = []
for step in range(150):
    inputs, labels = make_data(128)
    mean, _ = network(inputs)
    loss = torch.nn.functional.cross_entropy(20 * mean, labels)
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    losses.append(loss.item())
    if step % 30 == 0:
        print(f"step {step:3}: loss {losses[-1]:.3f}")

inputs, labels = make_data(1000)
accuracy = (network(inputs)[0].argmax(-1) == labels).float().mean().item()
print(f"last loss {losses[-1]:.3f}, accuracy on new data {accuracy:.1%}")
