import type { Engine } from '../engines/engine.js';
import type { Align } from '../pipeline/align.js';
import { concatenate, totalLength } from '../pipeline/arrays.js';
import { DIM, type Quantized } from '../pipeline/dtypes.js';
import { reasonOf, TokunError } from '../pipeline/errors.js';
import { ArrayCursor, TextCursor, type CountedTexts, type Cursor } from './cursors.js';

type Input = string | Float32Array;
type Output = Uint8Array | Quantized;

export interface BatchEvent {
  type: 'batch';
  operation: 'encode' | 'decode';
  tokens: number;
  /** How many calls shared the batch. */
  calls: number;
  seconds: number;
  /** The seconds spent queueing by each call whose first slice this was. */
  waits: number[];
}

export interface BatcherOptions {
  tokenCharacters: number;
  tokenBytes: number;
  maxBatchTokens: number;
  onBatch?: (event: BatchEvent) => void;
}

interface Work {
  /** How to embed, or else to decode. Only work of one kind shares a batch. */
  kind: Align | 'decode';
  tokens: number;
  /** What is not yet in a batch, and the places for its result. */
  inputs: Cursor<Input>;
  outputs: Cursor<Output>;
  /** Called just before each slice goes to the engine. If it throws, so does the call. */
  check?: () => void;
}

interface Job extends Work {
  waiting: number;
  unfinished: number;
  /** Unset once the first slice has been taken. */
  queuedAt: number | undefined;
  settled: boolean;
  settle(error?: unknown): void;
}

/** One job's part of a batch. */
interface Slice {
  job: Job;
  inputs: Input[];
  outputs: Output[];
  tokens: number;
}

/** A second call keeps the engine busy while the first one's results are handed out. */
const ENGINE_CALLS = 2;

/**
 * Shares an engine among callers. Nothing waits for a batch to fill: work starts when the engine has room,
 * and takes along whatever has queued by then.
 */
export class Batcher {
  /** Oldest first. */
  private readonly queue = new Set<Job>();
  private running = 0;
  private shortestFirst = false;

  constructor(
    private readonly engine: Pick<Engine, 'embedInto' | 'decode'>,
    private readonly options: BatcherOptions,
  ) {}

  /** Fills the rows of `outputs` in turn, each in its own dtype. */
  embed(texts: CountedTexts, outputs: Quantized[], signal?: AbortSignal, check?: () => void): Promise<void> {
    const work = {
      kind: texts.align,
      tokens: texts.tokens,
      inputs: new TextCursor(texts, this.options.tokenCharacters),
      outputs: new ArrayCursor(outputs, DIM),
      check,
    };
    return this.submit(work, signal);
  }

  /** Gives the bytes of all the inputs, end to end. They are read later, so no caller of ours may hold them. */
  async decode(inputs: Float32Array[], signal?: AbortSignal): Promise<Uint8Array> {
    const { tokenBytes } = this.options;
    const tokens = totalLength(inputs) / DIM;
    const bytes = new Uint8Array(tokens * tokenBytes);
    const outputs = new ArrayCursor([bytes], tokenBytes);
    await this.submit({ kind: 'decode', tokens, inputs: new ArrayCursor(inputs, DIM), outputs }, signal);
    return bytes;
  }

  private async submit({ kind, tokens, inputs, outputs, check }: Work, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (tokens === 0) return;
    await new Promise<void>((resolve, reject) => {
      const abort = (): void => job.settle(signal?.reason);
      const job: Job = {
        kind,
        tokens,
        inputs,
        outputs,
        check,
        waiting: tokens,
        unfinished: tokens,
        queuedAt: performance.now(),
        settled: false,
        settle: (error) => {
          job.settled = true;
          this.queue.delete(job);
          signal?.removeEventListener('abort', abort);
          if (job.unfinished === 0) resolve();
          else reject(error);
        },
      };
      signal?.addEventListener('abort', abort);
      this.queue.add(job);
      this.dispatch();
    });
  }

  private dispatch(): void {
    while (this.running < ENGINE_CALLS && this.queue.size > 0) {
      const batch = this.nextBatch();
      if (batch.length === 0) continue;
      this.running++;
      void this.run(batch).finally(() => {
        this.running--;
        this.dispatch();
      });
    }
  }

  /** Batches take turns to favour the shortest jobs, so that they pass long ones, and the oldest, so that none starves. */
  private nextBatch(): Slice[] {
    const jobs = [...this.queue];
    this.shortestFirst = !this.shortestFirst;
    if (this.shortestFirst) jobs.sort((a, b) => a.waiting - b.waiting);

    const batch: Slice[] = [];
    let room = this.options.maxBatchTokens;
    for (const job of jobs) {
      if (room === 0) break;
      if (job.kind !== jobs[0].kind || !this.passesCheck(job)) continue;
      const tokens = Math.min(room, job.waiting);
      batch.push(this.slice(job, tokens));
      room -= tokens;
    }
    return batch;
  }

  private passesCheck(job: Job): boolean {
    try {
      job.check?.();
      return true;
    } catch (error) {
      job.settle(error);
      return false;
    }
  }

  private slice(job: Job, tokens: number): Slice {
    job.waiting -= tokens;
    if (job.waiting === 0) this.queue.delete(job);
    return { job, tokens, inputs: job.inputs.take(tokens), outputs: job.outputs.take(tokens) };
  }

  /** When a batch fails, each of its slices gets one more try, alone, so that only the one at fault fails. */
  private async run(batch: Slice[]): Promise<void> {
    try {
      await this.compute(batch);
    } catch {
      for (const slice of batch) {
        if (slice.job.settled || !this.passesCheck(slice.job)) continue;
        await this.compute([slice]).catch((error: unknown) => {
          slice.job.settle(engineFailure(error));
        });
      }
    }
  }

  private async compute(batch: Slice[]): Promise<void> {
    const started = performance.now();
    const waits = batch.flatMap(({ job }) =>
      job.queuedAt === undefined ? [] : (started - job.queuedAt) / 1000,
    );
    for (const { job } of batch) job.queuedAt = undefined;

    const { kind } = batch[0].job;
    await this.fill(
      kind,
      batch.flatMap((slice) => slice.inputs),
      batch.flatMap((slice) => slice.outputs),
    );
    for (const { job, tokens } of batch) {
      job.unfinished -= tokens;
      if (job.unfinished === 0) job.settle();
    }
    const tokens = batch.reduce((sum, slice) => sum + slice.tokens, 0);
    const seconds = (performance.now() - started) / 1000;
    const operation = kind === 'decode' ? 'decode' : 'encode';
    this.options.onBatch?.({ type: 'batch', operation, tokens, calls: batch.length, seconds, waits });
  }

  private async fill(kind: Job['kind'], inputs: Input[], outputs: Output[]): Promise<void> {
    if (kind !== 'decode') return this.engine.embedInto(inputs as string[], kind, outputs as Quantized[]);

    const rows = inputs as Float32Array[];
    const bytes = await this.engine.decode(rows.length === 1 ? rows[0] : concatenate(rows, Float32Array));
    let start = 0;
    for (const output of outputs) {
      output.set(bytes.subarray(start, start + output.length));
      start += output.length;
    }
  }
}

export function engineFailure(error: unknown): TokunError {
  return new TokunError('engine_failed', `The engine failed: ${reasonOf(error)}.`);
}
