import { dequantize, quantize, type Dtype } from '../../pipeline/dtypes.js';
import { Random } from '../../model/random.js';
import { Score } from '../../pipeline/score.js';
import { CHARACTER_BYTES } from '../../pipeline/text.js';
import { tokenBytes, tokenCharacters, type ModelConfig } from '../../model/config.js';
import type { Engine } from '../../engines/engine.js';

/** What happens to embeddings between the encoder and the decoder. */
export interface Channel {
  dtype: Dtype;
  noise: number;
}

/** Whole tokens, of which the first `length` characters are scored. Without `length`, all are. */
export interface Sample {
  bytes: Uint8Array;
  length?: number;
}

export interface EvaluateListeners {
  onTokens?: (tokens: number) => void;
  /** Hears each sample's own score, in order. */
  onSample?: (score: Score) => void;
}

/** The bytes that the decoder makes of some tokens, after the encoder and the channel. */
export async function sendThrough(
  engine: Engine,
  { int8Scale }: ModelConfig,
  bytes: Uint8Array,
  { dtype, noise }: Channel,
  random = new Random(0),
): Promise<Uint8Array> {
  const stored = quantize(await engine.encode(bytes), dtype, int8Scale);
  return engine.decode(random.addNoise(dequantize(stored, int8Scale), noise));
}

/** Scores samples sent through the encoder, the channel and the decoder, in constant memory. */
export async function evaluate(
  engine: Engine,
  config: ModelConfig,
  samples: Iterable<Sample>,
  channel: Channel,
  { onTokens, onSample }: EvaluateListeners = {},
): Promise<Score> {
  const total = new Score(tokenCharacters(config));
  const random = new Random(0);
  const step = engine.batchTokens * tokenBytes(config);
  for (const { bytes, length = bytes.length / CHARACTER_BYTES } of samples) {
    const score = new Score(tokenCharacters(config));
    for (let start = 0; start < bytes.length; start += step) {
      const batch = bytes.subarray(start, start + step);
      const decoded = await sendThrough(engine, config, batch, channel, random);
      score.update(
        batch,
        decoded,
        Math.min(batch.length / CHARACTER_BYTES, length - start / CHARACTER_BYTES),
      );
      onTokens?.(batch.length / tokenBytes(config));
    }
    total.add(score);
    onSample?.(score);
  }
  return total;
}
