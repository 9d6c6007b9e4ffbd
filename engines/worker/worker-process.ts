import { spawn, type ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { packageFile } from '../../io/package-files.js';
import { totalLength } from '../../pipeline/arrays.js';
import { Channel } from './channel.js';
import { PIPE_FD, type Argument, type Calls, type Reply, type Request, type Result } from './protocol.js';

/** Drivers chatter. Only the last of it is kept, and less still is quoted to explain a crash. */
const KEPT_CHARACTERS = 20_000;
const QUOTED_CHARACTERS = 500;
/** TensorFlow's and Node's, which would push the cause out of the quote. */
const STACK_FRAMES = /^\s+(@\s+0x|at ).*$/gm;

/** The raw bytes that go with a request, and the places for those of its reply. */
export interface Payloads {
  input: Uint8Array;
  outputs: Uint8Array[];
}

/**
 * One worker, from birth to death. It is a process, not a thread: a fault in a GPU driver then spares the
 * server, and TensorFlow's binding can be loaded only once in a process, so a thread could not be replaced.
 *
 * Its first error ends it, since nothing that it holds can be trusted afterwards: a CUDA error lasts as long as
 * the process, and WebGPU's pool keeps the buffers that failed.
 */
export class WorkerProcess {
  /** Resolves, with the reason, when the process has ended. */
  readonly ended: Promise<string>;
  /** The end of what it has written to stderr. */
  log = '';
  /** A call that takes longer than this has hung, and the process is killed. */
  timeoutSeconds = 120;
  private readonly child: ChildProcess;
  private readonly channel: Channel<Request> | undefined;
  private endReason: string | undefined;
  private pending:
    { outputs: Uint8Array[]; resolve(result: unknown): void; reject(error: Error): void } | undefined;

  /** `env` is added to this process's environment. */
  constructor(env: NodeJS.ProcessEnv) {
    this.child = spawn(process.execPath, [packageFile('dist/engines/worker/worker.js')], {
      env: { ...process.env, ...env },
      stdio: ['ignore', 'ignore', 'pipe', 'overlapped'], // a pipe that Windows too can read and write at once
    });
    // There are no pipes if the process could not start, which 'error' reports.
    const [stderr, pipe] = [2, PIPE_FD].map((fd) => this.child.stdio?.[fd] as Socket | undefined);
    stderr?.setEncoding('utf8').on('data', (text: string) => {
      this.log = (this.log + text).slice(-KEPT_CHARACTERS);
    });
    this.channel =
      pipe &&
      Channel.fromChildPipe<Request, Reply>(pipe, {
        place: (reply, length) => this.place(reply, length),
        receive: (reply) => this.receive(reply),
      });
    // The watchdog keeps the program alive during a call. An idle worker must not.
    for (const handle of [this.child, stderr, this.channel?.socket]) handle?.unref();

    this.ended = new Promise((resolve) => {
      const end = (reason: string): void => {
        this.endReason ??= reason;
        this.channel?.socket.destroy(); // so that the rest of a reply cannot reach the caller's arrays
        resolve(this.endReason);
        this.pending?.reject(new Error(this.endReason));
      };
      this.child.on('error', (error) => end(`its worker failed: ${error.message}`));
      this.child.on('exit', (code, signal) => {
        end(`its worker ended with ${signal ?? `exit code ${code}`}${this.lastWords()}`);
      });
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  /** False from the moment that it fails, which may be a little before it has ended. */
  get alive(): boolean {
    return this.endReason === undefined;
  }

  /** Await each call before making the next. One that fails does so once the process has ended. */
  async call<M extends keyof Calls>(
    method: M,
    argument: Argument<M>,
    payloads?: Payloads,
  ): Promise<Result<M>> {
    if (!this.alive) throw new Error(await this.ended);
    const watchdog = setTimeout(
      () => void this.kill(`its worker gave no answer in ${this.timeoutSeconds} s${this.lastWords()}`),
      this.timeoutSeconds * 1000,
    );
    try {
      return await new Promise<Result<M>>((resolve, reject) => {
        this.pending = { outputs: payloads?.outputs ?? [], resolve, reject };
        this.channel?.send({ method, argument } as Request, payloads && [payloads.input]);
      });
    } finally {
      this.pending = undefined;
      clearTimeout(watchdog);
    }
  }

  /** Ends the process. The first reason given is the one that stands. */
  async kill(reason: string): Promise<void> {
    this.endReason ??= reason;
    this.child.ref();
    this.child.kill('SIGKILL');
    await this.ended;
  }

  private lastWords(): string {
    const said = this.log.replace(STACK_FRAMES, '').trim().replace(/\s+/g, ' ').slice(-QUOTED_CHARACTERS);
    return said && `, last saying: ${said}`;
  }

  private place(reply: Reply, length: number): Uint8Array[] | undefined {
    if ('error' in reply || !this.pending) return undefined;
    const expected = totalLength(this.pending.outputs);
    if (length === expected) return this.pending.outputs;
    void this.kill(`its worker answered with ${length} bytes, not ${expected}`);
    return undefined;
  }

  private receive(reply: Reply): void {
    if ('error' in reply) void this.kill(reply.error);
    else if (this.alive) this.pending?.resolve(reply.result);
  }
}
