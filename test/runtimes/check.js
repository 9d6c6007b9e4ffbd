// What each runtime is asked to do with the core's tarball. runtimes.test.ts knows the right answer.
import { TokunClient } from 'tokun/client';
import { countTokens, decode, embed, offsets, TokunError } from 'tokun/core';

export function check(text) {
  const options = { align: 'words' };
  let refusal;
  try {
    decode({ embeddings: new Float32Array(3) });
  } catch (error) {
    refusal = error instanceof TokunError && error.code;
  }
  return {
    texts: ['float32', 'float16', 'int8'].map((dtype) => decode(embed(text, { ...options, dtype }))),
    counts: [countTokens(text, options), offsets(text, options).length],
    refusal,
  };
}

export async function checkWithServer(text, url) {
  const client = new TokunClient(url);
  const remote = await client.decode([embed(text)]);
  for await (const item of client.embedStream([text], { dtype: 'int8' })) remote.push(decode(item));
  return { ...check(text), remote };
}
