// Checks python/ with pytest. The TypeScript writes the vectors and corpora that pytest reads.
import { existsSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sampleText } from '../../bench/udhr.js';
import { decodeCorpus, embedCorpus } from '../../corpus/index.js';
import { SEPARATORS, tokenize, Tokun } from '../../index.js';
import { packageFile } from '../../io/package-files.js';
import { collect, jsonl, records } from '../support/corpus.js';
import { scratchFolder } from '../support/scratch.js';
import { anyString, AWKWARD, wordyText } from '../support/texts.js';
import { execute, need, onlyInCi } from '../support/tools.js';
import { CHATS } from './chats.js';

const PYTHON = packageFile('.cache/venv-torch/bin/python');
const ALIGNS = ['fixed', 'words'] as const;
const path = scratchFolder();

async function writeFixtures(tokun: Tokun) {
  const base64 = (array) => Buffer.from(array.buffer, array.byteOffset, array.byteLength).toString('base64');
  const texts = [
    ...AWKWARD,
    sampleText(5000),
    [...SEPARATORS].join('a'),
    ...fc.sample(anyString, 100),
    ...fc.sample(wordyText, 100),
  ];
  const documents = [...records(40), { text: '' }, { text: 'the end' }];
  writeFileSync(path('documents.jsonl'), jsonl(documents));
  const vectors = [];
  for (const align of ALIGNS) {
    for (const [i, { embeddings }] of (await tokun.embed(texts, { align })).entries()) {
      const { bytes } = tokenize(texts[i], { align });
      vectors.push({ text: texts[i], align, tokens: base64(bytes), embeddings: base64(embeddings) });
    }
    for (const dtype of ['float32', 'float16', 'int8'] as const) {
      const out = path(`${align}-${dtype}`);
      await embedCorpus(tokun, [path('documents.jsonl')], { out, align, dtype, taskBytes: 2000 });
    }
  }
  writeFileSync(path('vectors.json'), JSON.stringify({ separators: SEPARATORS, vectors }));
}

async function writeChats(tokun: Tokun) {
  writeFileSync(path('chats.jsonl'), jsonl(CHATS.map((messages) => ({ messages }))));
  await embedCorpus(tokun, [path('chats.jsonl')], { out: path('chats') });
  const documents = await collect(decodeCorpus(tokun, path('chats')));
  const chats = CHATS.map((messages, i) => ({ messages, text: documents[i].text }));
  writeFileSync(path('chats.json'), JSON.stringify(chats));
}

test('pytest passes', { timeout: 900_000 }, async (context) => {
  onlyInCi(context);
  need(context, existsSync(PYTHON), 'PyTorch (node scripts/install-torch.js)');
  const tokun = await Tokun.load();
  await writeFixtures(tokun)
    .then(() => writeChats(tokun))
    .finally(() => tokun.dispose());
  const args = ['-m', 'pytest', '-q', '-c', 'python/pyproject.toml', 'python/tokun_torch', 'test/python'];
  const env = { ...process.env, OMP_NUM_THREADS: '1', TOKUN_FIXTURES: path() };
  const result = await execute(PYTHON, args, { cwd: packageFile('.'), env }).catch((error) => error);
  expect(result.code ?? 0, result.stdout + result.stderr).toBe(0);
});
