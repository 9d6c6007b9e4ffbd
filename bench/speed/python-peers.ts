import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { packageFile } from '../../model/package-files.js';
import { SHIPPED_WEIGHTS } from '../../model/weights.js';
import { PYTHON } from '../keras.js';
import type { Contestant } from './contestant.js';
import { textOf } from './ours.js';

/** A peer in a process of its own. It is stopped between its turns, so that its spinning threads cost nobody. */
export function pythonPeer(name: 'Keras' | 'ONNX Runtime' | 'tiktoken, PyPI', threads: number): Contestant {
  const vocabulary = packageFile('.cache/peers/node_modules/tiktoken/encoders/o200k_base.json');
  const args = [packageFile('bench/speed/peers.py'), name, String(threads), SHIPPED_WEIGHTS, vocabulary];
  const child = spawn(PYTHON, args, { env: { ...process.env, PYTHONPATH: packageFile('bench') } });
  let complaint = '';
  child.stderr.on('data', (text: Buffer) => (complaint += text.toString()));
  process.once('exit', () => child.kill('SIGKILL'));
  const replies = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    name,
    threads,
    async rate(operation, tokens, seconds) {
      child.kill('SIGCONT');
      child.stdin.write(`${JSON.stringify({ operation, text: textOf(tokens), seconds })}\n`);
      const reply = await replies.next();
      if (reply.done) throw new Error(`${name} failed: ${complaint.slice(-2000)}`);
      child.kill('SIGSTOP');
      const calls = JSON.parse(reply.value) as number | null;
      return calls === null ? undefined : calls * tokens;
    },
    close: async () => child.kill('SIGKILL'),
  };
}
