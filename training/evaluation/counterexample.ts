// The search for a token that weights give back wrongly. Finding none proves nothing.
import type { Engine } from '../../engines/engine.js';
import { tokenBytes, type ModelConfig } from '../../model/config.js';
import { DTYPES, type Dtype } from '../../pipeline/dtypes.js';
import { detokenize } from '../../pipeline/detokenize.js';
import { sendThrough } from './evaluate.js';
import { extremeTokens, probesAt } from './extremes.js';

export interface Counterexample {
  token: string;
  dtype: Dtype;
  decoded: string;
}

/** Tries the extreme tokens, then every value of every byte on its own, in the most exact dtype first. */
export async function findCounterexample(
  engine: Engine,
  config: ModelConfig,
): Promise<Counterexample | undefined> {
  const width = tokenBytes(config);
  const batches = [
    ...(await extremeTokens(engine, config)).map(({ bytes }) => bytes),
    ...Array.from({ length: width }, (_, position) => probesAt(position, width)),
  ];
  for (const dtype of DTYPES) {
    for (const bytes of batches) {
      const decoded = await sendThrough(engine, config, bytes, { dtype, noise: 0 });
      const wrong = bytes.findIndex((byte, at) => byte !== decoded[at]);
      if (wrong < 0) continue;
      const start = wrong - (wrong % width);
      const textOf = (tokens: Uint8Array): string =>
        detokenize(tokens.subarray(start, start + width), undefined, { align: 'fixed' });
      return { token: textOf(bytes), dtype, decoded: textOf(decoded) };
    }
  }
  return undefined;
}
