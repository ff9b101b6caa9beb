"""Attention whose four projections run on crossbars. Its scores stay digital."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from petsc_mca.torch.functions import opaque
from petsc_mca.torch.layers import Dense

PROJECTIONS = ("q_proj", "k_proj", "v_proj")


class Projection(Dense):
    """Of the queries, the keys or the values. Its parameters stay the attention's own."""

    def __init__(self, attention: torch.nn.MultiheadAttention, part: int) -> None:
        torch.nn.Module.__init__(self)
        self.__dict__.update(_attention=attention, _part=part)  # which is no child
        self.train(attention.training)

    @property
    def weight(self) -> Tensor:  # type: ignore[override]
        packed = self._attention.in_proj_weight
        if packed is None:
            return getattr(self._attention, f"{PROJECTIONS[self._part]}_weight")
        return packed.chunk(3)[self._part]

    @property
    def bias(self) -> Tensor | None:  # type: ignore[override]
        packed = self._attention.in_proj_bias
        return None if packed is None else packed.chunk(3)[self._part]


class MultiheadAttention(torch.nn.MultiheadAttention):
    """What `convert` makes of PyTorch's, with a child for each of `PROJECTIONS`."""

    @opaque
    def forward(
        self,
        query: Tensor,
        key: Tensor,
        value: Tensor,
        key_padding_mask: Tensor | None = None,
        need_weights: bool = True,
        attn_mask: Tensor | None = None,
        average_attn_weights: bool = True,
        is_causal: bool = False,
    ) -> tuple[Tensor, Tensor | None]:
        if query.is_nested:  # as a digital TransformerEncoder gives its blocks, without masks
            sequences = zip(query.unbind(), key.unbind(), value.unbind(), strict=True)
            each = [self.forward(*parts, need_weights=False)[0] for parts in sequences]
            return torch.nested.as_nested_tensor(each), None
        parts = [self.q_proj(query), self.k_proj(key), self.v_proj(value)]
        is_transposed = self.batch_first and query.ndim == 3
        if is_transposed:
            parts = [part.transpose(0, 1) for part in parts]
        # PyTorch's function knows all the masks and options, and has to be given projections.
        same = torch.eye(self.embed_dim, dtype=parts[0].dtype, device=parts[0].device)
        mixed, scores = functional.multi_head_attention_forward(
            parts[0],
            parts[1],
            parts[2],
            self.embed_dim,
            self.num_heads,
            None,
            None,
            self.bias_k,
            self.bias_v,
            self.add_zero_attn,
            self.dropout,
            same,
            None,
            training=self.training,
            key_padding_mask=key_padding_mask,
            need_weights=need_weights,
            attn_mask=attn_mask,
            use_separate_proj_weight=True,
            q_proj_weight=same,
            k_proj_weight=same,
            v_proj_weight=same,
            average_attn_weights=average_attn_weights,
            is_causal=is_causal,
        )
        return self.out_proj(mixed.transpose(0, 1) if is_transposed else mixed), scores

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        packed = state.get(f"{prefix}in_proj_weight")
        for part, name in enumerate(PROJECTIONS):
            loaded = (
                state.get(f"{prefix}{name}_weight") if packed is None else packed.chunk(3)[part]
            )
            if loaded is not None:
                getattr(self, name)._expect(loaded)
        super()._load_from_state_dict(state, prefix, *rest)
