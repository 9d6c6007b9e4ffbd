import * as tf from '@tensorflow/tfjs-core';
import { Autoencoder } from '../../model/autoencoder.js';
import { tokenCharacters } from '../../model/config.js';
import { startBackend } from '../../engines/tfjs/backends.js';
import { mixedTokens } from '../../training/evaluation/samples.js';
import { Random } from '../../model/random.js';

/**
 * What the plain tfjs model makes of some tokens, and of their embeddings with enough noise to break some. Given
 * `extreme` tokens, it starts with those, and stretches some embeddings to either side of a fold's reach.
 */
export async function reference(weights, tokens, extreme = undefined) {
  await startBackend('wasm');
  const random = new Random(5);
  const bytes = mixedTokens(tokens, tokenCharacters(weights.config), random);
  if (extreme) bytes.set(extreme.subarray(0, (tokens >> 1) * 64));
  const model = new Autoencoder(weights);
  const embeddings = tf.tidy(() =>
    model.encode(tf.tensor(Int32Array.from(bytes), [tokens, bytes.length / tokens], 'int32')).dataSync(),
  );
  const noisy = random.addNoise(embeddings.slice(), 0.3);
  for (let at = 0; extreme && at < noisy.length; at++) {
    noisy[at] *= [1, 40, 5.5, 1, 0.1, 7, 12][(at >> 8) % 7];
  }
  const logits = tf.tidy(() => model.decode(tf.tensor(noisy, [tokens, 256])).dataSync());
  model.dispose();

  const depth = logits.length / bytes.length;
  const decoded = bytes.map((_, at) => {
    const row = logits.subarray(at * depth, (at + 1) * depth);
    const score = (value) =>
      depth === 256
        ? row[value]
        : row.reduce((sum, logit, bit) => sum + logit * ((value >> (7 - bit)) & 1), 0);
    const scores = Array.from({ length: [1, 17, 256, 256][at % 4] }, (_, value) => score(value));
    return scores.indexOf(Math.max(...scores));
  });
  return { bytes, embeddings, noisy, decoded };
}
