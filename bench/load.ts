// The server under load on loopback, with its default settings. Each part has a fixed length. It exits 1 only if
// a reply was wrong or a connection failed.
//
//   npm run bench:load [-- start throughput health retries overload memory]
import { kerasSpeed } from './keras.js';
import { measureStartUp } from './start-up.js';
import { hammer, healthLatencies, largestCalls, type Call, type Statuses } from './large-requests.js';
import { percentile, whole } from './report.js';
import { answerRate, withCoreEach } from './retries.js';
import { withServer, type ServerProcess } from './server-process.js';
import { CLIENTS, TOKENS_EACH, writeCases, wrk, type WrkResult } from './wrk.js';

const cases = await writeCases();

async function throughput({ url }: ServerProcess): Promise<void> {
  const keras = kerasSpeed().encode.rate;
  await wrk(url, cases, { seconds: 2 });
  const result = await wrk(url, cases, { seconds: 8 });
  const rate = (result.right * TOKENS_EACH) / result.seconds;
  const speed = `${whole(rate)} tokens a second, ${(rate / keras).toFixed(1)}x Keras's ${whole(keras)}`;
  console.log(`${CLIENTS} clients: ${speed}, p99 ${whole(result.p99)} ms, ${tally(statusesOf(result))}`);
}

async function health({ url }: ServerProcess): Promise<void> {
  for (const [name, call] of Object.entries(await largestCalls(url))) {
    const load = hammer(url, [call, call, call], 6);
    const p99 = percentile(await healthLatencies(url, load), 0.99);
    if (p99 === Infinity) process.exitCode = 1;
    console.log(`/health during ${name}: p99 ${p99.toFixed(1)} ms, beside ${tally(await load)}`);
  }
}

async function retries(server: ServerProcess): Promise<void> {
  const embeds = Object.entries(await largestCalls(server.url)).filter(
    ([, { path }]) => path === '/v1/embed',
  );
  for (const [name, call] of embeds) {
    await answerRate(server, call, 3, 1);
    const few = await answerRate(server, call, 3, 6);
    const many = await answerRate(server, call, 60, 6);
    const kept = (rate: 'perSecond' | 'perCpuSecond'): string => `${whole((100 * many[rate]) / few[rate])}%`;
    console.log(
      `${name}, on one core: ${few.perSecond.toFixed(1)} answers a second for 3 clients (${tally(few.statuses)}), ` +
        `and ${many.perSecond.toFixed(1)} for 60 that retry at once (${tally(many.statuses, [200, 429])}). ` +
        `That is ${kept('perSecond')}, or ${kept('perCpuSecond')} by CPU time.`,
    );
  }
}

async function overload(server: ServerProcess): Promise<void> {
  const { url } = server;
  const report = (name: string, statuses: Statuses): void =>
    console.log(`${name}: ${tally(statuses, [200, 429])}, peak so far ${whole(server.memory().peak)} MB`);

  // 10 times --max-requests
  report('5,120 clients', statusesOf(await wrk(url, cases, { connections: 5120, seconds: 10 })));

  // The queue holds 8 requests of the maximum size.
  const calls = Object.values(await largestCalls(url));
  const eighty = (kinds: Call[]): Call[] => Array.from({ length: 80 }, (_, i) => kinds[i % kinds.length]);
  report('80 clients, largest requests of every kind', await hammer(url, eighty(calls), 10));
  report(
    '80 clients, largest embeds, stalling 5 s before they read',
    await hammer(url, eighty(calls.slice(0, 2)), 6, { stallMs: 5000 }),
  );
  console.log(`afterwards: ${tally(statusesOf(await wrk(url, cases, { seconds: 2 })))}`);
}

async function memory(server: ServerProcess): Promise<void> {
  const sizes: number[] = [];
  const statuses = { 200: 0, 0: 0 };
  while (sizes.length < 6) {
    const running = wrk(server.url, cases, { seconds: 5 });
    const samples: number[] = [];
    const timer = setInterval(() => samples.push(server.memory().now), 100);
    const result = await running.finally(() => clearInterval(timer));
    sizes.push(percentile(samples, 0.5));
    statuses[200] += result.right;
    statuses[0] += result.refused + result.failed;
  }
  console.log(`memory: ${sizes.map(whole).join(', ')} MB, the median of each 5 s, over ${tally(statuses)}`);
}

function statusesOf({ right, refused, failed }: WrkResult): Statuses {
  return { 200: right, 429: refused, 0: failed };
}

/** Lists the replies by status. One that is not `expected`, or no 200 at all, makes the exit code 1. */
function tally(statuses: Statuses, expected = [200]): string {
  const seen = Object.entries(statuses).filter(([, count]) => count > 0);
  if (!statuses[200] || seen.some(([status]) => !expected.includes(Number(status)))) process.exitCode = 1;
  return seen
    .map(([status, count]) => `${whole(count)} ${status === '0' ? 'wrong or failed' : `of ${status}`}`)
    .join(', ');
}

const PARTS = {
  start: measureStartUp,
  throughput: () => withServer(throughput),
  health: () => withServer(health),
  retries: () => withCoreEach(retries),
  overload: () => withServer(overload),
  memory: () => withServer(memory),
};
const wanted = process.argv.slice(2);
const unknown = wanted.find((name) => !(name in PARTS));
if (unknown) throw new Error(`There is no part ${unknown}. Choose from ${Object.keys(PARTS).join(', ')}.`);
for (const [name, run] of Object.entries(PARTS)) {
  if (wanted.length === 0 || wanted.includes(name)) await run();
}
