"""A MaskablePPO policy that scores each candidate action with the same weights.

A plain network must learn what a feature means once for every place in the list.
"""

from functools import partial
from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn


class _Scorer(nn.Module):
    def __init__(
        self,
        observed: int,
        candidates: int,
        features: int,
        unscored: int,
        layers: Any,
        activation: Any,
    ) -> None:
        super().__init__()
        self.layout = candidates, features
        inputs = observed - (candidates - 1) * features
        self.scored_common = inputs - features - unscored
        self.scorer = nn.Sequential(*create_mlp(inputs - unscored, 1, layers, activation))
        self.critic = nn.Sequential(*create_mlp(inputs, -1, layers, activation))
        self.latent_dim_pi, self.latent_dim_vf = candidates, (layers or [inputs])[-1]

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        own, common, present = self._split(observations)
        plants, places = present.nonzero(as_tuple=True)
        common = common[:, : self.scored_common]
        scores = self.scorer(torch.cat([own[plants, places], common[plants]], dim=1))
        return observations.new_zeros(present.shape).index_put((plants, places), scores[:, 0])

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        own, common, present = self._split(observations)
        mean = own.sum(dim=1) / present.sum(dim=1, keepdim=True).clamp(min=1)
        return self.critic(torch.cat([mean, common], dim=1))

    def _split(self, observations: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Empty places in the list are all zeros, and are not worth scoring."""
        size = self.layout[0] * self.layout[1]
        own = observations[:, :size].reshape(-1, *self.layout)
        return own, observations[:, size:], own.any(dim=2)


class CandidatePolicy(MaskableActorCriticPolicy):
    """The observation is a row of `candidate_features` per action, then features common to all.

    The last `unscored_features` of those are read by the critic alone.
    """

    def __init__(
        self, *arguments: Any, candidate_features: int, unscored_features: int = 0, **keywords: Any
    ) -> None:
        self.candidate_features = candidate_features
        self.unscored_features = unscored_features
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Any) -> None:
        choices = int(self.action_space.n)  # type: ignore[attr-defined]
        scorer = _Scorer(
            self.features_dim,
            choices,
            self.candidate_features,
            self.unscored_features,
            self.net_arch,
            self.activation_fn,
        )
        self.mlp_extractor = scorer  # type: ignore[assignment]
        self.action_net = nn.Identity()
        self.value_net = nn.Linear(scorer.latent_dim_vf, 1)
        for module, gain in ((scorer, 2**0.5), (scorer.scorer[-1], 0.01), (self.value_net, 1)):
            module.apply(partial(self.init_weights, gain=gain))
        keywords = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **keywords)
