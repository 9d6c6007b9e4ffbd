// Whole runs on small folders, for the tests beside it.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { decodeCorpus, embedCorpus } from '../../corpus/index.js';
import { Tokun } from '../../index.js';
import { collect } from '../support/corpus.js';
import { scratchFolder } from '../support/scratch.js';

export function smallRuns() {
  const path = scratchFolder();
  let tokun;
  let made = 0;
  beforeAll(async () => (tokun = await Tokun.load({ threads: 1 })));
  afterAll(() => tokun.dispose());

  /** A new folder of files, by path. */
  function folder(files) {
    const top = path(`in-${made++}`);
    for (const [file, content] of Object.entries(files)) {
      mkdirSync(dirname(`${top}/${file}`), { recursive: true });
      writeFileSync(`${top}/${file}`, content);
    }
    return top;
  }

  /** Gives what the run announced, and its documents. */
  async function embed(inputs, options = {}) {
    const out = path(`out-${made++}`);
    let planned;
    const onEvent = (event) => event.type === 'planned' && (planned = event);
    await embedCorpus(tokun, [inputs].flat(), { out, dtype: 'int8', onEvent, ...options });
    const documents = await collect(decodeCorpus(tokun, options.out ?? out));
    return { ...planned, out, documents, texts: documents.map(({ text }) => text) };
  }
  return { path, folder, embed };
}
