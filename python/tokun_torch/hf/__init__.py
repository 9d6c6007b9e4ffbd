"""tokun for Hugging Face transformers. From outside, it is an ordinary model of UTF-8 bytes.

Importing this module registers its models with the Auto classes.
"""

try:
    from transformers import AutoConfig, AutoModel, AutoModelForCausalLM, AutoModelForSequenceClassification
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('tokun_torch.hf needs transformers: pip install "./python[hf]"') from error

from .causal_lm import TokunForCausalLM
from .classification import TokunForSequenceClassification
from .config import TokunConfig
from .model import TokunModel
from .tokenizer import load_tokenizer

__all__ = [
    "TokunConfig",
    "TokunForCausalLM",
    "TokunForSequenceClassification",
    "TokunModel",
    "load_tokenizer",
]

AutoConfig.register(TokunConfig.model_type, TokunConfig)
AutoModel.register(TokunConfig, TokunModel)
AutoModelForCausalLM.register(TokunConfig, TokunForCausalLM)
AutoModelForSequenceClassification.register(TokunConfig, TokunForSequenceClassification)
