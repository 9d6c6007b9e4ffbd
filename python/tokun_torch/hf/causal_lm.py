"""A language model that predicts and writes a byte at a time."""

from typing import Any

import torch
from torch import Tensor, nn
from transformers import GenerationConfig, GenerationMixin, LogitsProcessorList
from transformers.generation import GenerationMode
from transformers.modeling_outputs import CausalLMOutputWithPast
from transformers.utils import can_return_tuple

from .batch import Batch
from .cache import TokunCache
from .config import TokunConfig
from .hedge import Record, hedge
from .model import TokunModel, TokunPreTrainedModel, refuse_unsupported
from .writing import ValidUtf8


class TokunForCausalLM(TokunPreTrainedModel, GenerationMixin):
    """Gives the logits of the next byte, `[batch, bytes, 256]`. Its loss is in nats a byte.

    >>> from transformers import GPT2Config
    >>> model = TokunForCausalLM(TokunConfig(backbone=GPT2Config(n_layer=1, n_embd=24)))
    >>> model(torch.tensor([list(b"to be")])).logits.shape
    torch.Size([1, 5, 256])
    """

    def __init__(self, config: TokunConfig) -> None:
        if not config.has_decoder:
            raise ValueError(
                f"This {config.backbone.model_type} is no decoder, so it would see what it predicts."
            )
        super().__init__(config)
        self.model = TokunModel(config)
        self.lm_head = nn.Linear(config.head_size, config.vocab_size)
        self.post_init()

    @can_return_tuple
    def forward(
        self,
        input_ids: Tensor,
        attention_mask: Tensor | None = None,
        labels: Tensor | None = None,
        cache: TokunCache | None = None,
        use_cache: bool | None = None,
        **options: Any,
    ) -> CausalLMOutputWithPast:
        """`labels` are usually `input_ids`. Padding and labels of -100 are not scored."""
        refuse_unsupported(options)
        batch = Batch(input_ids, attention_mask, options.get("position_ids"))
        states, cache = self.model.states(batch, cache, use_cache)
        logits = self.lm_head(states).float()
        if not self.training:
            logits = _hedged(batch.texts, logits, cache)
        logits = batch.unpack(logits)
        loss = None
        if labels is not None:
            targets = options.get("shift_labels")
            targets = batch.next_labels(labels) if targets is None else targets
            nats = nn.functional.cross_entropy(logits.flatten(0, 1), targets.flatten(), reduction="sum")
            count = options.get("num_items_in_batch")  # Trainer's, over all the batches of a step
            loss = nats / torch.as_tensor((targets != -100).sum() if count is None else count).clamp(min=1)
        return CausalLMOutputWithPast(loss=loss, logits=logits, cache=cache)

    @classmethod
    def _supports_default_dynamic_cache(cls) -> bool:
        return False

    def _validate_generation_mode(
        self, generation_mode: GenerationMode, *arguments: Any, **options: Any
    ) -> None:
        if generation_mode == GenerationMode.ASSISTED_GENERATION:
            raise ValueError(
                "A tokun model cannot do assisted generation, which takes bytes back from a cache."
            )
        super()._validate_generation_mode(generation_mode, *arguments, **options)

    def prepare_inputs_for_generation(
        self, input_ids: Tensor, next_sequence_length: int | None = None, **kwargs: Any
    ) -> dict[str, Any]:
        """The arguments of `forward` for the bytes that the cache has not read."""
        if next_sequence_length is not None:
            input_ids = input_ids[:, -next_sequence_length:]
        kwargs.pop("labels", None)
        kwargs.pop("position_ids", None)
        return {"input_ids": input_ids, **kwargs}

    def _get_logits_processor(
        self, generation_config: GenerationConfig, *arguments: Any, **options: Any
    ) -> LogitsProcessorList:
        valid = ValidUtf8(generation_config.max_length, generation_config.eos_token_id)
        options["logits_processor"] = LogitsProcessorList([*(options.get("logits_processor") or []), valid])
        return super()._get_logits_processor(generation_config, *arguments, **options)


def _hedged(texts: list[bytes], logits: Tensor, cache: TokunCache | None) -> Tensor:
    records = [Record()] * len(texts) if cache is None else cache.records
    parts = list(logits.split_with_sizes([len(text) for text in texts]))
    for row, text in enumerate(texts):
        parts[row], records[row] = hedge(records[row], text, parts[row])
    return torch.cat(parts)
