/** Progress and an ETA on stderr: one line redrawn on a terminal, a new line every ten seconds elsewhere. */
export class Progress {
  private readonly started = performance.now();
  private shown = this.started;

  constructor(private readonly unit: string) {}

  update(done: number, total: number, note = ''): void {
    const { isTTY } = process.stderr;
    const now = performance.now();
    if (done < total && now - this.shown < (isTTY ? 200 : 10_000)) return;
    this.shown = now;
    const elapsed = now - this.started;
    const time = done < total ? `ETA ${clock((elapsed / done) * (total - done))}` : `took ${clock(elapsed)}`;
    const counts = `${done.toLocaleString('en')}/${total.toLocaleString('en')} ${this.unit}`;
    const line = [counts, `${Math.floor((100 * done) / total)}%`, note, time].filter(Boolean).join('  ');
    process.stderr.write(isTTY ? `${line}\x1b[K${done < total ? '\r' : '\n'}` : `${line}\n`);
  }
}

function clock(milliseconds: number): string {
  const seconds = Math.round(milliseconds / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}
