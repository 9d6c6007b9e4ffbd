// A contestant in a process of its own, so that no other's heap weighs on its garbage collector. It is stopped
// between its turns, so that its idle threads cost nobody.
import { execFile, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { packageFile } from '../../io/package-files.js';
import { SHIPPED_WEIGHTS } from '../../model/shipped.js';
import { countCharacters } from '../../pipeline/text.js';
import { PYTHON } from '../keras.js';
import { CLI } from '../server-process.js';
import type { Operation, Turn } from './turn.js';

const IN_PYTHON = ['Keras', 'ONNX Runtime', 'tiktoken (PyPI)', 'gigatoken', 'gigatoken and a table'];
const VOCABULARY = packageFile('.cache/peers/node_modules/tiktoken/encoders/o200k_base.json');
const ONNX = packageFile('.cache/onnx');

export interface Player {
  name: string;
  threads: number;
  /** Tokens of 16 characters a second, over calls on `text` for about `seconds`. Undefined if it has no such call. */
  rate(operation: Operation, text: string, seconds: number): Promise<number | undefined>;
  close(): void;
}

/** ONNX Runtime gets what `tokun export` writes, which is the same fold that the engines run. */
export async function exportForPeers(): Promise<void> {
  await promisify(execFile)(process.execPath, [CLI, 'export', ONNX, '--force', '--weights', SHIPPED_WEIGHTS]);
}

/** `name` is one that peers.py or node-players.ts knows. */
export function startPlayer(name: string, threads: number): Player {
  const inPython = IN_PYTHON.includes(name);
  const command = inPython ? PYTHON : process.execPath;
  const script = inPython ? 'bench/speed/peers.py' : 'dist/bench/speed/node-players.js';
  const env = { ...process.env, PYTHONPATH: packageFile('bench') };
  const child = spawn(
    command,
    [packageFile(script), name, String(threads), SHIPPED_WEIGHTS, ONNX, VOCABULARY],
    {
      env,
    },
  );
  const ended = new Promise<string>((resolve) =>
    child.once('close', (code, signal) => resolve(signal ?? `exit code ${code}`)),
  );
  let complaint = '';
  child.stderr.on('data', (text: Buffer) => (complaint += text.toString()));
  child.stdin.on('error', () => undefined); // its silence says so
  const close = (): void => void child.kill('SIGKILL');
  process.setMaxListeners(0).once('exit', close);
  const replies = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    name,
    threads,
    close,
    async rate(operation, text, seconds) {
      const turn: Turn = { operation, text, seconds };
      child.kill('SIGCONT');
      child.stdin.write(`${JSON.stringify(turn)}\n`);
      const reply = await replies.next();
      if (reply.done) throw new Error(`${name} ended with ${await ended}: ${complaint.slice(-2000)}`);
      child.kill('SIGSTOP');
      const calls = JSON.parse(reply.value) as number | null;
      return calls === null ? undefined : (calls * countCharacters(text)) / 16;
    },
  };
}
