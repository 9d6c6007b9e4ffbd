export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1];
}

export function whole(value: number): string {
  return Math.round(value).toLocaleString('en');
}

/** Prints a figure beside its target. A miss makes the exit code 1. */
export function target(name: string, measured: string, goal: string, met: boolean): void {
  console.log(`${met ? 'met   ' : 'MISSED'}  ${name}: ${measured} (target: ${goal})`);
  if (!met) process.exitCode = 1;
}
