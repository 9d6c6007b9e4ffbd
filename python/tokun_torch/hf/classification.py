"""A classifier of whole texts."""

from typing import Any

from torch import Tensor, nn
from transformers.loss.loss_utils import ForSequenceClassificationLoss
from transformers.modeling_outputs import SequenceClassifierOutput
from transformers.utils import can_return_tuple

from .config import TokunConfig
from .model import TokunModel, TokunPreTrainedModel


class TokunForSequenceClassification(TokunPreTrainedModel):
    """Scores `num_labels` classes from the mean state of a text's bytes, with a decoder or an encoder."""

    accepts_loss_kwargs = False  # the loss is a batch's mean, which Trainer must scale as it accumulates

    def __init__(self, config: TokunConfig) -> None:
        super().__init__(config)
        self.model = TokunModel(config, add_head=False)
        self.score = nn.Linear(config.state_size, config.num_labels)
        self.post_init()

    @can_return_tuple
    def forward(
        self,
        input_ids: Tensor,
        attention_mask: Tensor | None = None,
        labels: Tensor | None = None,
        **options: Any,
    ) -> SequenceClassifierOutput:
        """`labels` are classes, values or sets of classes, as in transformers' own classifiers."""
        states = self.model(input_ids, attention_mask, **options).last_hidden_state
        lengths = input_ids.shape[1] if attention_mask is None else attention_mask.sum(1, True).clamp(min=1)
        logits = self.score((states.float().sum(1) / lengths).to(states.dtype))
        loss = None if labels is None else ForSequenceClassificationLoss(labels, logits, self.config)
        return SequenceClassifierOutput(loss=loss, logits=logits)
