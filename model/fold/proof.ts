// Proves, from the tensors alone, that every possible token comes back. weights/README.md gives the argument.
import { modelId, type Weights } from '../weights.js';
import { MODEL } from '../../pipeline/default-model.js';
import { boundDecoder, checkHead } from './bound-decoder.js';
import { boundEncoder, type EncoderBounds } from './bound-encoder.js';
import { demand, Unproved } from './bounds.js';
import { coreMargins } from './core-proof.js';
import { derive } from './derive.js';
import { findMargins, type Margin } from './margins.js';

export type Proof =
  /** `core` is the margins of `tokun/core`'s decoder, if it was asked for and these are the weights that it holds. */
  | ({ proved: true; margins: Margin[]; core?: Margin[] } & EncoderBounds)
  /** `reason` completes "It is not proved, because ...". There are margins if the proof got as far. */
  | { proved: false; margins: Margin[]; reason: string };

export function prove(weights: Weights, { withCore = false } = {}): Proof {
  const { groups, head, int8Scale } = weights.config;
  try {
    demand(
      groups.join('x') === '16x4' && head === 'categorical',
      'the proof is only for 16x4 with the categorical head',
    );
    checkHead(weights.tensors);
    const derivation = derive(weights);
    const encoder = boundEncoder(weights, derivation);
    demand(encoder.peak < 65_504, "an embedding may be out of float16's range");
    const margins = findMargins(derivation, encoder, int8Scale, (peaks) =>
      boundDecoder(weights, derivation, peaks),
    );
    const failed = margins.find(({ margin }) => !(margin > 0));
    if (failed) return { proved: false, margins, reason: `its margin in ${failed.dtype} is not positive` };
    const core = withCore && modelId(weights) === MODEL ? coreMargins(derivation, encoder) : undefined;
    return { proved: true, margins, core, ...encoder };
  } catch (error) {
    if (!(error instanceof Unproved)) throw error;
    return { proved: false, margins: [], reason: error.message };
  }
}
