"""The dataset, on folders that the TypeScript wrote."""

import json
import resource
import shutil
from pathlib import Path

import pytest
import torch
from torch.utils.data import DataLoader, DistributedSampler

from tokun_torch import Alignment, CorpusDataset, CorpusDocuments, Decoder, Window, tokenize


@pytest.mark.parametrize("align", ["fixed", "words"])
@pytest.mark.parametrize("dtype", ["float32", "float16", "int8"])
def test_windows_hold_the_documents(fixtures: Path, align: Alignment, dtype: str) -> None:
    lines = (fixtures / "documents.jsonl").read_bytes().splitlines()
    documents = [tokenize(json.loads(line)["text"], align) for line in lines]
    tokens = torch.cat(documents).unfold(0, 50, 7).transpose(1, 2)
    numbers = torch.repeat_interleave(torch.tensor([len(document) for document in documents]))

    dataset = CorpusDataset(fixtures / f"{align}-{dtype}", window=50, stride=7)
    assert (dataset.align, len(dataset)) == (align, len(tokens))
    assert len(dataset.manifest["shards"]) > 3
    (batch,) = DataLoader(dataset, len(dataset))
    assert torch.equal(Decoder.load(dataset.model)(batch["embeddings"]), tokens)
    assert torch.equal(batch["documents"], numbers.unfold(0, 50, 7))


def test_ranks_and_workers_read_each_window_once(fixtures: Path) -> None:
    dataset = CorpusDataset(fixtures / "words-int8", window=8)
    for rank, start_method in enumerate(["fork", "spawn"]):
        sampler: DistributedSampler[Window] = DistributedSampler(dataset, 2, rank, False, drop_last=True)
        loader = DataLoader(dataset, 4, sampler=sampler, num_workers=2, multiprocessing_context=start_method)
        expected = [dataset[number]["embeddings"] for number in range(rank, len(dataset) // 2 * 2, 2)]
        assert torch.equal(torch.cat([batch["embeddings"] for batch in loader]), torch.stack(expected))


def test_a_folder_from_older_weights_opens_but_is_not_misread() -> None:
    dataset = CorpusDataset(Path(__file__).parents[1] / "compatibility/fixtures/corpus-1", window=2)
    assert (dataset.align, dataset[-1]["embeddings"].shape) == ("fixed", (2, 256))
    with pytest.raises(ValueError, match="not tokun-16x4-v1"):
        Decoder.load(dataset.model)


def test_documents_come_by_number(fixtures: Path) -> None:
    texts = [json.loads(line)["text"] for line in (fixtures / "documents.jsonl").read_bytes().splitlines()]
    documents = CorpusDataset(fixtures / "words-int8", window=8).documents
    decoder = Decoder.load(documents.model)
    assert len(documents) == len(texts)
    for number, text in enumerate(texts):
        document = documents[number]
        assert (document["length"], document["line"], document["kept"]) == (len(text), number + 1, {})
        assert torch.equal(decoder(document["embeddings"]), tokenize(text, "words"))
    with pytest.raises(IndexError, match="no document"):
        documents[len(texts)]


def test_documents_have_their_ids_and_kept_fields() -> None:
    documents = CorpusDocuments(Path(__file__).parents[1] / "compatibility/fixtures/kept-3")
    assert [(documents[number]["id"], documents[number]["kept"]) for number in (0, -1)] == [
        ("https://example.org/é", {"n": 9007199254740993, "meta.tags": ["a"]}),
        (None, {"n": None, "meta.tags": None}),
    ]


def test_many_shards_need_few_file_descriptors(fixtures: Path, tmp_path: Path) -> None:
    manifest = json.loads((fixtures / "words-int8/manifest.json").read_bytes())
    shard = manifest["shards"][0]
    manifest["shards"] = []
    for number in range(150):
        files = {kind: {**shard[kind], "name": f"{number}.{kind}.npy"} for kind in ("embeddings", "index")}
        for kind, file in files.items():
            shutil.copy(fixtures / "words-int8" / shard[kind]["name"], tmp_path / file["name"])
        manifest["shards"].append({"documents": shard["documents"], "tokens": shard["tokens"], **files})
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        dataset = CorpusDataset(tmp_path, window=shard["tokens"])
        windows = [dataset[number] for number in range(150)]
        documents = [dataset.documents[number * shard["documents"]] for number in range(150)]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert torch.equal(windows[0]["embeddings"], windows[-1]["embeddings"])
    assert torch.equal(documents[0]["embeddings"], documents[-1]["embeddings"])


def test_bad_folders_are_refused(fixtures: Path, tmp_path: Path) -> None:
    with pytest.raises(FileNotFoundError, match="has no manifest"):
        CorpusDataset(tmp_path, 8)
    folder = shutil.copytree(fixtures / "words-int8", tmp_path / "copy")
    with pytest.raises(ValueError, match="fewer than a window"):
        CorpusDataset(folder, 10**6)
    (folder / "00000-0000.embeddings.npy").write_bytes(b"cut")
    with pytest.raises(ValueError, match="has 3 bytes"):
        CorpusDataset(folder, 8)
    (folder / "manifest.json").write_text('{"format": "tokun-corpus/3"}')
    with pytest.raises(ValueError, match="tokun-corpus/3"):
        CorpusDataset(folder, 8)
