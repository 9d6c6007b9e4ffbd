"""The settings of a tokun model."""

from typing import Any, ClassVar

from transformers import (
    MODEL_FOR_CAUSAL_LM_MAPPING,
    MODEL_FOR_MASKED_LM_MAPPING,
    AutoConfig,
    PreTrainedConfig,
)
from transformers.configuration_utils import SubConfigSpec

from ..codec import Encoder
from ..text import Alignment, check_alignment
from .utf8 import BOS, EOS, PAD

_SEE_BOTH_WAYS = ("bert-generation", "cpmant", "xlnet")  # although transformers lists them as causal


class TokunConfig(PreTrainedConfig):
    """A `backbone`, which is any transformers config, and the layers that tokun puts around it.

    >>> from transformers import GPT2Config
    >>> TokunConfig(backbone=GPT2Config(n_layer=2), align="fixed").backbone.n_layer
    2
    """

    model_type = "tokun"
    sub_configs_defaults: ClassVar = {"backbone": SubConfigSpec(AutoConfig, model_type="llama")}
    has_no_defaults_at_init = True
    keys_to_ignore_at_inference: ClassVar = ["cache"]
    vocab_size: ClassVar = 256

    backbone: Any = None
    """The config of the model that runs once for each token. Its vocabulary is not used."""
    align: Alignment = "words"
    """Whether a token ends after a separator, or only at 16 characters."""
    head_size: int = 128
    """The width of the head, which runs once for each byte."""
    head_rows: int = 2**16
    """The rows of the head's table of recent characters and words."""
    word_rows: int = 2**15
    """The rows of the table of words that the backbone reads."""
    row_size: int = 64
    """The numbers in a row of either table."""
    encoder_model: str | None = None
    """The id of the frozen encoder's weights. By default, the shipped ones."""
    pad_token_id: int | None = PAD
    bos_token_id: int | None = BOS
    eos_token_id: int | list[int] | None = EOS

    def __post_init__(self, **options: Any) -> None:
        is_config = isinstance(self.backbone, dict | PreTrainedConfig)
        if not is_config:
            raise TypeError(
                f"backbone must be a transformers config, not {type(self.backbone).__name__}. "
                "To start from a pretrained model, call from_backbone(name)."
            )
        check_alignment(self.align)
        for name in ("head_size", "head_rows", "word_rows", "row_size"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 1.")
        self.encoder_model = Encoder.load(self.encoder_model).model
        super().__post_init__(**options)
        if self.backbone.is_encoder_decoder:
            raise ValueError(
                f"A backbone is a decoder or an encoder, and {self.backbone.model_type} is both."
            )

    @property
    def has_decoder(self) -> bool:
        """Whether the backbone's state at a token depends on no later one."""
        backbone = self.backbone
        if getattr(backbone, "use_bidirectional_attention", False) or not getattr(
            backbone, "is_causal", True
        ):
            return False
        if type(backbone) in MODEL_FOR_MASKED_LM_MAPPING or backbone.model_type in _SEE_BOTH_WAYS:
            return bool(getattr(backbone, "is_decoder", False))
        return type(backbone) in MODEL_FOR_CAUSAL_LM_MAPPING

    @property
    def state_size(self) -> int:
        """The width of the backbone's outputs. OPT's may be less than its own."""
        return getattr(self.backbone, "word_embed_proj_dim", None) or self.backbone.hidden_size

    @property
    def input_size(self) -> int:
        """The width of the backbone's inputs. ALBERT's and ELECTRA's may be less than their own."""
        return getattr(self.backbone, "embedding_size", None) or self.state_size
