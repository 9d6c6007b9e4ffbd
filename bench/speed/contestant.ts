export const SIZES = [1, 64, 4096];
/** Each from strings to typed arrays, the reverse, or one after the other. */
export type Operation = 'encode' | 'decode' | 'both';

export interface Contestant {
  name: string;
  threads: number;
  /** Tokens of 16 characters a second, over calls of `tokens` for about `seconds`. Undefined if it has no such call. */
  rate(operation: Operation, tokens: number, seconds: number): Promise<number | undefined>;
  close?(): Promise<unknown>;
}

/** Calls a second, over at least one. */
export async function callRate(seconds: number, call: () => unknown, callers = 1): Promise<number> {
  const started = performance.now();
  let calls = 0;
  const keepCalling = async (): Promise<void> => {
    for (; performance.now() - started < 1000 * seconds; calls++) await call();
  };
  await Promise.all(Array.from({ length: callers }, keepCalling));
  return (1000 * calls) / (performance.now() - started);
}
