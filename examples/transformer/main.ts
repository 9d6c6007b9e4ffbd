// decoder(transformer(encoder(text))), from training to generation. The transformer learns a few sentences
// by heart, and nothing of language: this shows the wiring.
//
//   npm run example -- [--steps 150] [--backend auto|tensorflow|wasm] [--prompt TEXT]
import { parseArgs } from 'node:util';
import { detokenize, SPECIAL_TOKENS, tokenizeBatch, type TokenizedBatch } from 'tokun';
import { loadModels, tf, useBackend, type Models } from 'tokun/layers';
import { Transformer } from './transformer.js';

const TEXTS = [
  'The lighthouse keeper climbed the stairs at dusk, lit the lamp, and wrote in her log that the sea was calm.',
  'The lighthouse stood empty for years, until a family of gulls moved in and made it loud again.',
  'Une unité lexicale tient en seize caractères, quelle que soit la langue.',
  '灯台守は夕暮れに階段をのぼり、ランプに火をともして、海はおだやかだと日誌に書いた。🌊',
];
const TOKEN_CHARACTERS = 16;
const TOKEN_BYTES = 64;
/** The prompt and its continuation together. */
const MAX_TOKENS = 16;

function bytesTensor({ bytes, lengths, tokens }: TokenizedBatch): tf.Tensor {
  return tf.tensor(Int32Array.from(bytes), [lengths.length, tokens * TOKEN_BYTES], 'int32');
}

/** Teaches each token to predict the next: its embedding, and its bytes through the frozen decoder. */
function train(transformer: Transformer, { encoder, decoder }: Models, steps: number): void {
  const batch = tokenizeBatch(TEXTS, { bos: true, eos: true });
  const optimizer = tf.train.adam(1e-3);
  const data = tf.tidy(() => {
    const bytes = bytesTensor(batch);
    const embeddings = encoder.apply(bytes) as tf.Tensor;
    // Padding comes last, so causal attention never sees it. Only the loss needs the mask.
    const mask = tf.slice(tf.tensor(Float32Array.from(batch.mask), [TEXTS.length, batch.tokens, 1]), [0, 1]);
    return {
      inputs: tf.slice(embeddings, [0, 0], [-1, batch.tokens - 1]),
      nextEmbeddings: tf.slice(embeddings, [0, 1]),
      nextBytes: tf.cast(tf.oneHot(tf.reshape(tf.slice(bytes, [0, TOKEN_BYTES]), [-1]), 256), 'float32'),
      mask,
      byteMask: tf.reshape(tf.tile(mask, [1, 1, TOKEN_BYTES]), [-1]),
    };
  });
  const loss = (throughDecoder: boolean): tf.Scalar => {
    const predicted = transformer.predict(data.inputs);
    const distance = tf.losses.meanSquaredError<tf.Tensor, tf.Scalar>(
      data.nextEmbeddings,
      predicted,
      data.mask,
    );
    if (!throughDecoder) return distance;
    const logits = tf.reshape(decoder.apply(predicted) as tf.Tensor, [-1, 256]);
    return tf.add(
      distance,
      tf.mul(tf.losses.softmaxCrossEntropy(data.nextBytes, logits, data.byteMask), 0.01),
    );
  };

  for (let step = 1; step <= steps; step++) {
    // The decoder joins last. It costs more than the transformer, and far from any real embedding it is a
    // poor guide: alone, its cross-entropy stalls near that of a uniform guess.
    const cost = optimizer.minimize(() => loss(step > 0.9 * steps), true, transformer.variables)!;
    if (step === 1 || step % 25 === 0) console.error(`step ${step}: loss ${cost.dataSync()[0].toFixed(4)}`);
    cost.dispose();
  }
  tf.dispose(data);
  optimizer.dispose();
}

/** The model has seen padding only after eos, so a token that the prompt leaves unfinished is predicted anew. */
function wholeTokens(prompt: string): Uint8Array {
  const { bytes, lengths } = tokenizeBatch([prompt], { bos: true });
  const tokens = Math.floor(lengths[0] / TOKEN_CHARACTERS);
  if (tokens > 0 && tokens < MAX_TOKENS) return bytes.subarray(0, tokens * TOKEN_BYTES);
  throw new Error(
    `A prompt needs ${TOKEN_CHARACTERS - 1} to ${MAX_TOKENS * TOKEN_CHARACTERS - 2} characters.`,
  );
}

/** Yields the prompt, then 16 characters a step, until eos. */
function* generate(
  transformer: Transformer,
  { encoder, decoder }: Models,
  prompt: Uint8Array,
): Iterable<string> {
  let bytes = prompt;
  yield detokenize(bytes).slice(SPECIAL_TOKENS.bos.length);

  let caches = transformer.emptyCaches(MAX_TOKENS);
  for (let step = 0, ended = false; !ended && step + bytes.length / TOKEN_BYTES < MAX_TOKENS;) {
    const tokens = bytes.length / TOKEN_BYTES; // the prompt's at first, then 1
    const next = tf.tidy(() => {
      const embeddings = encoder.apply(tf.tensor([Array.from(bytes)], undefined, 'int32')) as tf.Tensor;
      const { predicted, caches: updated } = transformer.advance(embeddings, caches, step);
      return { logits: decoder.apply(tf.slice(predicted, [0, tokens - 1])) as tf.Tensor, caches: updated };
    });
    bytes = likeliestBytes(next.logits);
    tf.dispose([next.logits, ...caches]);
    caches = next.caches;
    step += tokens;
    const parts = detokenize(bytes).split(SPECIAL_TOKENS.eos);
    ended = parts.length > 1;
    yield parts[0];
  }
  tf.dispose(caches);
}

/** A character's first byte is 0 and its second at most 16. Choosing among those always gives Unicode. */
function likeliestBytes(logits: tf.Tensor): Uint8Array {
  const [rows] = logits.arraySync() as number[][][];
  return Uint8Array.from(rows, (row, at) => {
    const possible = row.slice(0, [1, 17, 256, 256][at % 4]);
    return possible.indexOf(Math.max(...possible));
  });
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      steps: { type: 'string', default: '150' },
      backend: { type: 'string', default: 'auto' },
      prompt: { type: 'string', multiple: true },
    },
  });
  if (!/^\d+$/.test(values.steps)) throw new Error('--steps must be a whole number.');
  // The first two texts share their first token, so what follows it depends on the second.
  const prompts = (values.prompt ?? TEXTS.map((text) => [...text].slice(0, 31).join(''))).map(wholeTokens);

  const { device } = await useBackend(values.backend as Parameters<typeof useBackend>[0]);
  const models = await loadModels({ logits: true });
  const transformer = new Transformer(1);
  const size = transformer.variables.reduce((sum, variable) => sum + variable.size, 0);
  console.error(`Training ${size.toLocaleString('en')} parameters on ${device}`);
  train(transformer, models, Number(values.steps));

  console.error('It has memorised its texts. The prompt comes first, and | starts each step:');
  for (const prompt of prompts) console.log([...generate(transformer, models, prompt)].join('|'));
}

await main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
