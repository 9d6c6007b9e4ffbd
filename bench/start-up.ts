import { setTimeout } from 'node:timers/promises';
import { percentile, whole } from './report.js';
import { ServerProcess } from './server-process.js';

/** The medians of five starts. */
export async function measureStartUp(): Promise<void> {
  const starts: number[] = [];
  const sizes: number[] = [];
  while (starts.length < 5) {
    const started = performance.now();
    const server = await ServerProcess.start();
    await fetch(`${server.url}/ready`);
    starts.push(performance.now() - started);
    await setTimeout(1000);
    sizes.push(server.memory().now);
    await server.stop();
  }
  const start = percentile(starts, 0.5);
  const size = percentile(sizes, 0.5);
  console.log(`from launch to /ready: ${whole(start)} ms, then idle at ${whole(size)} MB`);
}
