"""tokun for PyTorch: embed any text with no vocabulary, and train language models on it."""

from .codec import DIM, Decoder, Encoder
from .corpus import CorpusDataset, CorpusDocuments, Document, Window
from .head import SpellingHead
from .text import SEPARATORS, Alignment, detokenize, tokenize

__all__ = [
    "DIM",
    "SEPARATORS",
    "Alignment",
    "CorpusDataset",
    "CorpusDocuments",
    "Decoder",
    "Document",
    "Encoder",
    "SpellingHead",
    "Window",
    "detokenize",
    "tokenize",
]
