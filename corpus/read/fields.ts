// Finding the column of text among a file's names for its columns.
import { TokunError } from '../../pipeline/errors.js';

export const DEFAULT_FIELD = 'text';

/** The index of `wanted`, whatever its case and the spaces around it, or -1. An exact match wins. */
export function findField(names: string[], wanted: string): number {
  const exact = names.indexOf(wanted);
  if (exact >= 0) return exact;
  const plain = (name: string): string => name.trim().normalize().toLowerCase();
  return names.findIndex((name) => plain(name) === plain(wanted));
}

/** The index of `field` or, without it, of `text` or the only column. */
export function chooseField(file: string, names: string[], field: string | undefined): number {
  const found = findField(names, field ?? DEFAULT_FIELD);
  if (found >= 0) return found;
  const named = names.filter((name) => name !== ''); // pandas and R write their row labels under no name
  if (field === undefined && named.length === 1 && findField(named, 'id') < 0) return names.indexOf(named[0]);
  throw new TokunError(
    'missing_field',
    `${JSON.stringify(file)} ${lacks(names, field ?? DEFAULT_FIELD)}. Choose one with --field.`,
  );
}

export function lacks(names: string[], field: string): string {
  const shown = names.slice(0, 30).map((name) => JSON.stringify(name.slice(0, 40)));
  const found = names.length === 0 ? 'nor any other' : `only ${shown.join(', ')}`;
  return `has no field ${JSON.stringify(field)}, ${found}${names.length > shown.length ? ' and more' : ''}`;
}
