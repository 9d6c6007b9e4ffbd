"""The model that the others build on: bytes in, and a state for each byte out."""

import inspect
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence
from transformers import AutoModel, PreTrainedModel
from transformers import initialization as init
from transformers.modeling_outputs import BaseModelOutputWithPast
from transformers.utils import can_return_tuple

from .batch import Batch
from .cache import TokunCache
from .config import TokunConfig
from .layers import ByteHead, Reader
from .scan import Scan, Tail, scan

Model = TypeVar("Model", bound="TokunPreTrainedModel")


class TokunPreTrainedModel(PreTrainedModel):
    """What the three models share."""

    config: TokunConfig
    config_class = TokunConfig
    base_model_prefix = "model"
    supports_gradient_checkpointing = True
    # Whether these can be had is the backbone's to say.
    _supports_sdpa = True
    _supports_flash_attn = True
    _supports_flex_attn = True

    @classmethod
    def from_backbone(cls: type[Model], name: str, dtype: Any = torch.float32, **settings: Any) -> Model:
        """A model around the pretrained backbone with this name or folder. `settings` go to `TokunConfig`.

        The layers around it are new, so it needs training before it is of use.
        """
        pretrained = AutoModel.from_pretrained(name, dtype=dtype)
        model: Model = cls._from_config(TokunConfig(backbone=pretrained.config, **settings), dtype=dtype)
        model.base_model.backbone.load_state_dict(_without_vocabulary(pretrained).state_dict(), assign=True)
        return model

    def get_input_embeddings(self) -> nn.Module:
        """The layer that makes the backbone's inputs."""
        return self.base_model.reader.project

    def _init_weights(self, module: nn.Module) -> None:
        if isinstance(module, nn.EmbeddingBag):
            init.normal_(module.weight, std=0.01)
        elif isinstance(module, nn.Linear):
            init.normal_(module.weight, std=(3 * module.in_features) ** -0.5)
            if module.bias is not None:
                init.zeros_(module.bias)


class TokunModel(TokunPreTrainedModel):
    """Cuts bytes into tokun's tokens, runs the backbone once for each, and gives a state for each byte.

    With a decoder, that is the head's state, which depends on no later byte. With an encoder, or without
    `add_head`, it is the backbone's state at the token that the byte is in.
    """

    def __init__(self, config: TokunConfig, add_head: bool = True) -> None:
        super().__init__(config)
        self.reader = Reader(config)
        self.backbone = _without_vocabulary(AutoModel.from_config(config.backbone))
        self.head = ByteHead(config) if add_head and config.has_decoder else None
        # The cache counts positions from 0, which not every decoder does by itself.
        takes_positions = "position_ids" in inspect.signature(self.backbone.forward).parameters
        self._gives_positions = takes_positions and config.has_decoder
        self.post_init()

    @can_return_tuple
    def forward(
        self,
        input_ids: Tensor,
        attention_mask: Tensor | None = None,
        position_ids: Tensor | None = None,
        cache: TokunCache | None = None,
        use_cache: bool | None = None,
        **options: Any,
    ) -> BaseModelOutputWithPast:
        """`last_hidden_state` is `[batch, bytes, width]`. Raises ValueError for bytes that are not UTF-8."""
        refuse_unsupported(options)
        batch = Batch(input_ids, attention_mask, position_ids)
        states, cache = self.states(batch, cache, use_cache)
        return BaseModelOutputWithPast(last_hidden_state=batch.unpack(states), cache=cache)

    def states(
        self, batch: Batch, cache: TokunCache | None, use_cache: bool | None
    ) -> tuple[Tensor, TokunCache | None]:
        """A row for each byte of the batch's texts, and the cache after them."""
        if self.head is None:
            return self._token_states(batch), None
        if not isinstance(cache, TokunCache | None):
            raise ValueError(f"A tokun model makes its own cache, and cannot use a {type(cache).__name__}.")
        if use_cache and cache is None:
            cache = TokunCache(self.backbone, len(batch.texts))
        return self._byte_states(batch, self.head, cache), cache

    def _token_states(self, batch: Batch) -> Tensor:
        scans = [scan(Tail(), text, self.config.align, final=True) for text in batch.texts]
        inputs = self._read(scans)
        mask = pad_sequence([row.new_ones(len(row), dtype=torch.long) for row in inputs], batch_first=True)
        states = self._run(inputs, attention_mask=mask)
        # A byte is in the token after those that were complete before it.
        tokens = [np.append(1, one.completed)[:-1].clip(max=len(one.tokens) - 1) for one in scans]
        return _pick(states, tokens)

    def _byte_states(self, batch: Batch, head: ByteHead, cache: TokunCache | None) -> Tensor:
        tails = [Tail()] * len(batch.texts) if cache is None else cache.tails
        if len(tails) != len(batch.texts):
            raise ValueError(f"The cache has {len(tails)} texts, and input_ids has {len(batch.texts)}.")
        scans = [scan(tail, text, self.config.align) for tail, text in zip(tails, batch.texts, strict=True)]
        if cache is None:
            contexts = head.from_state(self._run(self._read(scans)))
            contexts = _pick(contexts, [one.completed - 1 for one in scans])
        else:
            contexts = self._advance(scans, head, cache)
            cache.length += batch.shape[1]
        hashes = torch.from_numpy(np.concatenate([one.hashes for one in scans]))
        return head(contexts, hashes.to(contexts.device))

    def _advance(self, scans: list[Scan], head: ByteHead, cache: TokunCache) -> Tensor:
        """The context of each new byte. The backbone runs only if a token has been completed."""
        contexts = cache.contexts
        if contexts is None or any(one.tokens for one in scans):
            new = head.from_state(cache.memory.advance(self.backbone, self._read(scans)))
            contexts = torch.cat([new[:, :1] if contexts is None else contexts, new], 1)
            cache.contexts = _pick(contexts, [np.array([len(one.tokens)]) for one in scans])[:, None]
        cache.tails = [one.tail for one in scans]
        return _pick(contexts, [one.completed for one in scans])

    def _read(self, scans: list[Scan]) -> list[Tensor]:
        """The backbone's inputs for each text's new tokens."""
        self._check_length(max(one.tail.tokens for one in scans))
        tokens = [token for one in scans for token in one.tokens]
        words = [hashes for one in scans for hashes in one.words]
        return list(self.reader(tokens, words).split([len(one.tokens) for one in scans]))

    def _run(self, inputs: list[Tensor], **options: Tensor) -> Tensor:
        """Texts are padded on the right, where a decoder needs no mask."""
        embeds = pad_sequence(inputs, batch_first=True)
        if self._gives_positions:
            options["position_ids"] = torch.arange(embeds.shape[1], device=embeds.device)[None]
        return self.backbone(inputs_embeds=embeds, use_cache=False, **options).last_hidden_state

    def _check_length(self, tokens: int) -> None:
        backbone = self.backbone.config
        limit = getattr(backbone, "max_position_embeddings", None) or 0
        if 0 < limit < tokens and not hasattr(backbone, "rope_parameters"):
            raise ValueError(
                f"A text has {tokens} of tokun's tokens, and the backbone has {limit} positions."
            )


def _without_vocabulary(backbone: PreTrainedModel) -> PreTrainedModel:
    """Takes out the weights that nothing would use, which cost memory and stop DDP."""
    backbone.set_input_embeddings(None)
    if hasattr(backbone, "pooler"):
        backbone.pooler = None
    return backbone


def _pick(states: Tensor, tokens: list[Any]) -> Tensor:
    """From `[texts, tokens, width]`, the rows that each text's array of `tokens` names."""
    index = np.concatenate([row + number * states.shape[1] for number, row in enumerate(tokens)])
    return states.flatten(0, 1).index_select(0, torch.from_numpy(index).to(states.device))


def refuse_unsupported(options: dict[str, Any]) -> None:
    """Trainers pass options that do not matter here. To ignore these would give a wrong result."""
    for name in ("inputs_embeds", "past_key_values", "output_attentions", "output_hidden_states"):
        if options.get(name) is not None and options[name] is not False:
            raise ValueError(f"A tokun model does not take {name}.")
