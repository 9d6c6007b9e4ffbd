export const SIZES = [1, 64, 4096];
/** Each from strings to typed arrays, the reverse, or one after the other. */
export type Operation = 'encode' | 'decode' | 'both';

/** One line of a player's stdin. It answers with a line: its calls a second, or null. */
export interface Turn {
  operation: Operation;
  text: string;
  seconds: number;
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
