"""The stock tools of transformers and its neighbours, with no glue."""

import json
import math
import os
import subprocess
import sys

import datasets
import pytest
import torch
import transformers as hf
from torch.testing import assert_close

from tokun_torch.hf import TokunForCausalLM, TokunForSequenceClassification, TokunModel, load_tokenizer

from backbones import ALIGNS, TEXTS, tiny_config, tiny_model
from corpora import ROOT, declaration

TOKENIZER = load_tokenizer()
BATCH = TOKENIZER(TEXTS, padding=True, return_tensors="pt")
QUIET = {"report_to": "none", "disable_tqdm": True, "use_cpu": True, "save_strategy": "no"}


def lines(language):
    return [line for line in declaration(language).splitlines() if len(line) > 20][:32]


def tokenized(**columns):
    rows = datasets.Dataset.from_dict(columns)
    return rows.map(lambda batch: TOKENIZER(batch["text"], truncation=True, max_length=65), batched=True)


def trainer_for(model, folder, **settings):
    rows = tokenized(text=lines("eng") + lines("rus"))
    arguments = hf.TrainingArguments(folder, learning_rate=0.01, **{**QUIET, **settings})
    collator = hf.DataCollatorForLanguageModeling(TOKENIZER, mlm=False)
    return hf.Trainer(model, arguments, collator, rows, rows, processing_class=TOKENIZER)


@pytest.mark.parametrize(
    ("backbone", "align", "settings"),
    [
        ("llama", "words", {}),
        ("gpt2", "fixed", {}),
        ("llama", "fixed", {"bf16": True}),
        ("gpt2", "words", {"gradient_checkpointing": True}),
    ],
)
def test_trainer_trains_every_weight_and_pipeline_writes(backbone, align, settings, tmp_path):
    model = tiny_model(backbone, align)
    before = {name: weight.clone() for name, weight in model.named_parameters()}
    trainer = trainer_for(model, tmp_path, max_steps=30, **settings)
    trainer.train()
    assert trainer.evaluate()["eval_loss"] < 0.5 * math.log(256)
    assert [name for name, weight in model.named_parameters() if torch.equal(weight, before[name])] == []
    trainer.save_model(tmp_path)
    write = hf.pipeline("text-generation", tmp_path)
    written = write(["Everyone has the ri", "Каждый"], batch_size=2, max_new_tokens=20, do_sample=False)
    expected = model.generate(**TOKENIZER("Каждый", return_tensors="pt"), max_new_tokens=20)
    assert written[1][0]["generated_text"] == TOKENIZER.decode(expected[0], skip_special_tokens=True)


def test_a_resumed_run_ends_as_a_whole_one(tmp_path):
    whole, resumed = tiny_model(), tiny_model()
    trainer_for(whole, tmp_path, max_steps=6, save_strategy="steps", save_steps=3).train()
    trainer_for(resumed, tmp_path, max_steps=6).train(str(tmp_path / "checkpoint-3"))
    assert_close(resumed.state_dict(), whole.state_dict())


def test_accumulated_batches_have_the_loss_of_one(tmp_path):
    losses = []
    for batch, parts in ((8, 1), (2, 4)):
        torch.manual_seed(0)
        settings = {"per_device_train_batch_size": batch, "gradient_accumulation_steps": parts}
        losses.append(trainer_for(tiny_model(), tmp_path, max_steps=1, **settings).train().training_loss)
    assert losses[0] == pytest.approx(losses[1], rel=0.01)


@pytest.mark.parametrize("backbone", ["llama", "gpt2", "bert"])
def test_trainer_trains_a_classifier_and_pipeline_uses_it(backbone, tmp_path):
    config = tiny_config(backbone, id2label={0: "English", 1: "Russian"})
    model = hf.AutoModelForSequenceClassification.from_config(config)
    rows = tokenized(text=lines("eng") + lines("rus"), label=[0] * 32 + [1] * 32)
    arguments = hf.TrainingArguments(tmp_path, learning_rate=0.01, max_steps=20, **QUIET)
    hf.Trainer(model, arguments, train_dataset=rows, processing_class=TOKENIZER).train()
    model.save_pretrained(tmp_path)
    classify = hf.pipeline("text-classification", tmp_path, tokenizer=TOKENIZER)
    assert [one["label"] for one in classify([TEXTS[0], TEXTS[2]], batch_size=2)] == ["English", "Russian"]


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("backbone", ["llama", "gpt2"])
@pytest.mark.parametrize("align", ALIGNS)
@torch.no_grad()
def test_a_saved_model_comes_back(align, backbone, dtype, tmp_path):
    model = hf.AutoModelForCausalLM.from_config(tiny_config(backbone, align), dtype=dtype).eval()
    model.save_pretrained(tmp_path)
    loaded, report = hf.AutoModelForCausalLM.from_pretrained(tmp_path, output_loading_info=True)
    assert not any(report.values())
    assert {weight.dtype for weight in loaded.parameters()} == {dtype}
    assert torch.equal(loaded(**BATCH).logits, model(**BATCH).logits)
    assert loaded.generate(BATCH.input_ids[:1], min_new_tokens=20, max_new_tokens=20).shape[1] > 20
    base = hf.AutoModel.from_pretrained(tmp_path)
    assert isinstance(base, TokunModel)
    assert torch.equal(base(**BATCH).last_hidden_state, model.model(**BATCH).last_hidden_state)


@torch.no_grad()
def test_a_language_model_loads_in_bfloat16_and_as_a_classifier(tmp_path):
    model = tiny_model()
    model.save_pretrained(tmp_path)
    halved = TokunForCausalLM.from_pretrained(tmp_path, dtype=torch.bfloat16)
    assert_close(halved(**BATCH).logits, model(**BATCH).logits, atol=0.15, rtol=0)
    classifier = TokunForSequenceClassification.from_pretrained(tmp_path, num_labels=5)
    assert_close(classifier.model.backbone.state_dict(), model.model.backbone.state_dict())
    assert 0.05 < classifier.score.weight.std() < 0.3
    assert classifier(**BATCH).logits.shape == (len(TEXTS), 5)


def test_autocast():
    model = tiny_model()
    with torch.autocast("cpu"):
        loss = model(**BATCH, labels=BATCH.input_ids).loss
        assert model.generate(BATCH.input_ids[:1], min_new_tokens=20, max_new_tokens=20).shape[1] > 20
    assert loss.item() == pytest.approx(model(**BATCH, labels=BATCH.input_ids).loss.item(), rel=0.01)


def test_from_backbone_keeps_a_pretrained_models_weights():
    name = "HuggingFaceTB/SmolLM2-135M"
    model = TokunForCausalLM.from_backbone(name, align="fixed")
    expected = hf.AutoModel.from_pretrained(name, dtype=torch.float32).state_dict()
    del expected["embed_tokens.weight"]
    assert_close(model.model.backbone.state_dict(), expected, atol=0, rtol=0)
    ids = BATCH.input_ids[:1]
    model(ids, labels=ids).loss.backward()
    assert all(weight.grad.isfinite().all() and weight.grad.any() for weight in model.parameters())
    assert model.config.align == "fixed"


def test_ddp_on_two_processes(tmp_path):
    script = __file__.replace("test_hf_tools", "two_processes")
    env = {**os.environ, "PYTHONPATH": str(ROOT / "python")}
    ranks = [subprocess.Popen([sys.executable, script, rank, tmp_path / "meeting"], env=env) for rank in "01"]
    try:
        assert [rank.wait(300) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()


@pytest.mark.parametrize("settings", [{}, {"assistant_only_loss": True}, {"packing": True}])
def test_trl_fine_tunes_on_chats(settings, tmp_path):
    import trl

    answers = {"Ferry?": "渡轮 at six.", "Bus?": "No."}
    chats = [
        [{"role": "user", "content": question}, {"role": "assistant", "content": answer}]
        for question, answer in answers.items()
    ]
    model, rows = tiny_model(), datasets.Dataset.from_dict({"messages": chats * 4})
    arguments = trl.SFTConfig(tmp_path, learning_rate=0.02, max_steps=40, **QUIET, **settings)
    trl.SFTTrainer(model, arguments, train_dataset=rows, processing_class=load_tokenizer()).train()
    write = hf.pipeline("text-generation", model.eval(), tokenizer=TOKENIZER)
    for chat in chats:
        assert write(chat[:1], do_sample=False)[0]["generated_text"] == chat


def test_lm_eval_scores_a_local_task(tmp_path):
    import lm_eval
    from lm_eval.models.huggingface import HFLM
    from lm_eval.tasks import TaskManager

    tiny_model().save_pretrained(tmp_path)
    TOKENIZER.save_pretrained(tmp_path)
    rows = [{"start": text[:8], "choices": [text[8:], "单"], "text": text} for text in TEXTS[:3]]
    (tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, rows)))
    source = {
        "dataset_path": "json",
        "dataset_kwargs": {"data_files": str(tmp_path / "rows.jsonl"), "cache_dir": str(tmp_path / "cache")},
        "test_split": "train",
    }
    choice = {"doc_to_text": "start", "doc_to_choice": "choices", "doc_to_target": 0, "target_delimiter": ""}
    tasks = [
        {"task": "choose", "output_type": "multiple_choice", **choice},
        {"task": "read", "output_type": "loglikelihood_rolling", "doc_to_text": "", "doc_to_target": "text"},
        {
            "task": "write",
            "output_type": "generate_until",
            "doc_to_text": "start",
            "doc_to_target": "text",
            "generation_kwargs": {"until": ["\n"], "max_gen_toks": 12},
        },
    ]
    evaluated = HFLM(str(tmp_path), device="cpu", batch_size=3, max_length=101)
    manager = TaskManager(include_defaults=False)
    report = lm_eval.simple_evaluate(evaluated, tasks=[source | task for task in tasks], task_manager=manager)

    for sample in report["samples"]["choose"]:
        ids = torch.tensor([list(sample["doc"]["text"].encode())])
        labels = ids.clone()
        labels[0, : len(sample["doc"]["start"].encode())] = -100
        nats = evaluated.model(ids, labels=labels, num_items_in_batch=1).loss.item()
        assert sample["filtered_resps"][0][0] == pytest.approx(-nats, rel=1e-4)
    assert 6 < report["results"]["read"]["bits_per_byte,none"] < 9
    for sample in report["samples"]["write"]:
        prompt = TOKENIZER(sample["doc"]["start"], return_tensors="pt")
        ids = evaluated.model.generate(**prompt, max_new_tokens=12)[0, prompt.input_ids.shape[1] :]
        assert sample["filtered_resps"] == [TOKENIZER.decode(ids, skip_special_tokens=True).split("\n")[0]]
