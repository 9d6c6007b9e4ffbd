// The server under load on loopback, with its default settings. Each part has a fixed length.
//
//   npm run bench:load [-- start throughput health overload memory]
import { kerasSpeed } from './keras.js';
import { measureStartUp } from './start-up.js';
import { hammer, healthLatencies, largestCalls, type Call, type Statuses } from './large-requests.js';
import { percentile, target, whole } from './report.js';
import { withServer, type ServerProcess } from './server-process.js';
import { CLIENTS, TOKENS_EACH, writeCases, wrk } from './wrk.js';

const cases = await writeCases();

async function throughput({ url }: ServerProcess): Promise<void> {
  const keras = kerasSpeed().encode.rate;
  await wrk(url, cases, { seconds: 3 });
  const { right, refused, failed, seconds, p99 } = await wrk(url, cases, { seconds: 15 });
  const rate = (right * TOKENS_EACH) / seconds;
  const speed = `${whole(rate)} tokens a second, ${(rate / keras).toFixed(1)}x Keras's ${whole(keras)}, p99 ${whole(p99)} ms`;
  target(`${CLIENTS} clients`, speed, 'at least 5x', rate >= 5 * keras);
  target(
    'their replies',
    `${whole(right)} right, ${refused + failed} not`,
    'all right',
    refused + failed === 0,
  );
}

async function health({ url }: ServerProcess): Promise<void> {
  for (const [name, call] of Object.entries(await largestCalls(url))) {
    const load = hammer(url, [call, call, call], 8);
    const p99 = percentile(await healthLatencies(url, load), 0.99);
    const statuses = await load;
    const served = Object.keys(statuses).join() === '200';
    target(
      `/health during ${name}`,
      `p99 ${p99.toFixed(1)} ms, beside ${list(statuses)}`,
      'under 50 ms',
      p99 < 50 && served,
    );
  }
}

async function overload(server: ServerProcess): Promise<void> {
  const { url } = server;
  const report = (name: string, statuses: Statuses): void => {
    const { peak } = server.memory();
    const clean = Object.entries(statuses).every(
      ([status, count]) => count === 0 || ['200', '429'].includes(status),
    );
    target(
      name,
      `${list(statuses)}, peak so far ${whole(peak)} MB`,
      'only 200 and 429, under 1,000 MB',
      clean && peak < 1000,
    );
  };

  const small = await wrk(url, cases, { connections: 5120, seconds: 15 }); // 10 times --max-requests
  report('5,120 clients', { 200: small.right, 429: small.refused, 0: small.failed });

  // The queue holds 8 requests of the maximum size.
  const calls = Object.values(await largestCalls(url));
  const eighty = (kinds: Call[]): Call[] => Array.from({ length: 80 }, (_, i) => kinds[i % kinds.length]);
  report('80 clients, largest requests of every kind', await hammer(url, eighty(calls), 20));
  report(
    '80 clients, largest embeds, stalling 10 s before they read',
    await hammer(url, eighty(calls.slice(0, 2)), 15, 10_000),
  );

  const after = await wrk(url, cases, { seconds: 3 });
  const bad = after.refused + after.failed;
  target('recovery', `${whole(after.right)} right, ${bad} not`, 'all right', bad === 0);
}

async function memory(server: ServerProcess): Promise<void> {
  const sizes: number[] = [];
  let [served, failed] = [0, 0];
  for (let round = 0; served < 100_000 && round < 30; round++) {
    const running = wrk(server.url, cases, { seconds: 10 });
    const samples: number[] = [];
    const timer = setInterval(() => samples.push(server.memory().now), 100);
    const result = await running.finally(() => clearInterval(timer));
    sizes.push(percentile(samples, 0.5));
    served += result.right;
    failed += result.refused + result.failed;
  }
  const flat = served >= 100_000 && failed === 0 && sizes.at(-1)! < 1.1 * sizes[1]; // the first round warms up
  target(
    `memory over ${whole(served)} requests`,
    `${sizes.map(whole).join(', ')} MB, the median of each 10 s`,
    'flat, within 10%',
    flat,
  );
}

function list(statuses: Statuses): string {
  const seen = Object.entries(statuses).filter(([, count]) => count > 0);
  return seen
    .map(([status, count]) => `${whole(count)} of ${status === '0' ? 'failures' : status}`)
    .join(', ');
}

const wanted = process.argv.slice(2);
if (wanted.length === 0 || wanted.includes('start')) await measureStartUp();
for (const part of [throughput, health, overload, memory]) {
  if (wanted.length === 0 || wanted.includes(part.name)) await withServer(part);
}
