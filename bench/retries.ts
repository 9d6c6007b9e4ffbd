// Whether refusing impatient clients leaves the server time for its work.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { hammer, type Call, type Statuses } from './large-requests.js';
import { CLI, ServerProcess } from './server-process.js';

export interface AnswerRate {
  statuses: Statuses;
  perSecond: number;
  /** For a second of the server's CPU time, which other programs on the machine disturb less. */
  perCpuSecond: number;
}

/** Runs `use` with a server on one core, and this process on another. */
export async function withCoreEach(use: (server: ServerProcess) => Promise<void>): Promise<void> {
  const allowed = /Cpus_allowed_list:\s+(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'))![1];
  const cores = allowed.split(/[,-]/);
  if (cores.length < 2) throw new Error('This benchmark needs two cores.');
  const moveTo = (list: string): unknown => execFileSync('taskset', ['-acp', list, String(process.pid)]);
  const serve = [process.execPath, CLI, 'serve', '--port', '0', '--backend', 'native'];
  const server = await ServerProcess.run(['taskset', '-c', cores[0], ...serve], {});
  try {
    moveTo(cores[1]);
    await use(server);
  } finally {
    moveTo(allowed);
    await server.stop();
  }
}

/** The rate of 200s while `clients` send `call` again the moment that they have any reply. */
export async function answerRate(
  server: ServerProcess,
  call: Call,
  clients: number,
  seconds: number,
): Promise<AnswerRate> {
  const started = performance.now();
  const cpuBefore = server.cpuSeconds();
  let lastAnswer = started;
  const statuses = await hammer(server.url, Array<Call>(clients).fill(call), seconds, {
    retryMs: 0,
    onAnswer: () => (lastAnswer = performance.now()),
  });
  // Work accepted before the end is finished after it, so the time runs to the last answer.
  const elapsed = Math.max(seconds, (lastAnswer - started) / 1000);
  const answers = statuses[200] ?? 0;
  return {
    statuses,
    perSecond: answers / elapsed,
    perCpuSecond: answers / (server.cpuSeconds() - cpuBefore),
  };
}
