// The arithmetic of attention. B is the batch, T the queries, S the keys, H the heads and D a head's features.
import * as tf from '@tensorflow/tfjs-core';

/** Low enough that softmax gives it 0, and finite so that a row without any key does not give NaN. */
const HIDDEN_LOGIT = -1e9;

/** `[T, S]`: 1 where the key is not after the query, the first of which is at position `step`. */
export function causalMask(queries: number, keys: number, step: number): tf.Tensor {
  const mask = new Float32Array(queries * keys);
  for (let i = 0; i < queries; i++) mask.fill(1, i * keys, i * keys + Math.min(keys, step + i + 1));
  return tf.tensor(mask, [queries, keys]);
}

/** `[B, S]` or `[B, T, S]`, of any dtype, as 0 and 1 that broadcast over the heads. */
export function headMask(mask: tf.Tensor): tf.Tensor {
  const allowed = tf.cast(tf.notEqual(tf.cast(mask, 'float32'), 0), 'float32');
  return tf.reshape(allowed, [mask.shape[0], 1, mask.rank === 2 ? 1 : mask.shape[1]!, mask.shape.at(-1)!]);
}

/** `[B, T, H, D]` and `[B, S, H, D]` to `[B, H, T, S]`. A query that may see no key gets a row of zeros. */
export function attentionScores(query: tf.Tensor, key: tf.Tensor, masks: tf.Tensor[]): tf.Tensor {
  const scaled = tf.mul(query, 1 / Math.sqrt(query.shape[3]!));
  const logits = tf.matMul(swapHeads(scaled), swapHeads(key), false, true);
  if (masks.length === 0) return tf.softmax(logits);
  const allowed = masks.reduce((a, b) => tf.mul(a, b));
  return tf.mul(tf.softmax(tf.add(logits, tf.mul(tf.sub(1, allowed), HIDDEN_LOGIT))), allowed);
}

/** `[B, H, T, S]` and `[B, S, H, D]` to `[B, T, H, D]`. */
export function weighValues(scores: tf.Tensor, value: tf.Tensor): tf.Tensor {
  return swapHeads(tf.matMul(scores, swapHeads(value)));
}

/**
 * Writes `[B, T, H, D]` keys and values at position `step` of a `[2, B, length, H, D]` cache. Returns the keys
 * and values up to the last one written, and the new cache.
 */
export function writeCache(cache: tf.Tensor, step: number, key: tf.Tensor, value: tf.Tensor): tf.Tensor[] {
  const end = step + key.shape[1]!;
  const rows = (from: number, to: number): tf.Tensor[] =>
    from < to ? [tf.slice(cache, [0, 0, from], [-1, -1, to - from])] : [];
  const filled = tf.concat([...rows(0, step), tf.stack([key, value])], 2);
  return [...tf.unstack(filled), tf.concat([filled, ...rows(end, cache.shape[2]!)], 2)];
}

function swapHeads(x: tf.Tensor): tf.Tensor {
  return tf.transpose(x, [0, 2, 1, 3]);
}
