// What `embed` and `inspect` both say of their inputs.
import type { CorpusSign, Inspection } from '../../../corpus/index.js';
import { withFlags } from '../../flags.js';

const MAX_NAMES = 20;

/** A line for each reason. */
export function describeOmissions(omissions: Inspection['leftOut']): string[] {
  const reasons = new Set(omissions.map(({ reason }) => reason));
  return Array.from(reasons, (reason) => {
    const files = omissions.filter((omission) => omission.reason === reason);
    const names = files.slice(0, MAX_NAMES).map(({ name }) => JSON.stringify(name));
    const more =
      files.length > MAX_NAMES ? ` and ${(files.length - MAX_NAMES).toLocaleString('en')} more` : '';
    return `Left out, as ${withFlags(reason)}: ${names.join(', ')}${more}.`;
  });
}

/** A line for each sign. */
export function describeSigns(signs: CorpusSign[]): string[] {
  return signs.map(({ message }) => `Warning: ${withFlags(message)}`);
}
