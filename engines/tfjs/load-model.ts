import { foldOf } from '../../model/fold/fold-of.js';
import type { Weights } from '../../model/weights.js';
import type { Codec } from '../engine.js';
import { decodeFar } from '../far-tokens.js';
import { FoldModel } from './fold-model.js';
import { NetworkModel } from './network-model.js';

/** What a worker runs: the fold of proved weights, or else the whole network. A tfjs backend must have started. */
export function loadModel(weights: Weights): Codec {
  const fold = foldOf(weights);
  if (!fold) return new NetworkModel(weights);
  const folded = new FoldModel(fold);
  let network: Codec | undefined;
  const decodeWhole = (far: Float32Array): Promise<Uint8Array> => {
    network ??= new NetworkModel(weights);
    return network.decode(far);
  };
  return {
    encode: (bytes) => folded.encode(bytes),
    decode: async (embeddings) => decodeFar(embeddings, await folded.decode(embeddings), decodeWhole),
  };
}
