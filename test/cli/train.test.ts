import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { CLI } from '../../bench/server-process.js';
import { sampleText } from '../../bench/udhr.js';
import { Tokun } from '../../index.js';
import { tokun } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { needTensorflow } from '../support/tools.js';

const path = scratchFolder();
// Threads would only contend with the other tests.
const env = { TF_NUM_INTRAOP_THREADS: '1' };
const command = (out, flags) => [
  ...['train', '--out', path(out), '--backend', 'tensorflow', '--skip-checks'],
  ...flags.split(' '),
];

async function trained(args) {
  const result = await tokun(args, { env });
  expect(result.code, result.stderr).toBe(0);
  return result;
}

test('variant 4 learns from random Unicode alone to read back real text', async (context) => {
  needTensorflow(context);
  const { stdout } = await trained(command('learnt', '--variant 4 --planes 1 --steps 200'));
  expect(Number(/([\d.]+)% of characters/.exec(stdout)[1])).toBeGreaterThan(99);
  expect(readFileSync(path('learnt.svg'), 'utf8').match(/<polyline/g)).toHaveLength(5);

  const model = await Tokun.load({ weights: path('learnt') });
  onTestFinished(() => model.dispose());
  const text = sampleText(5000).replace(/[^\0-\uffff]/gu, '');
  expect((await model.roundTrip([text])).accuracy.character).toBeGreaterThan(0.99);
});

test('after kill -9, the same command ends with the file of an unbroken run', async (context) => {
  needTensorflow(context);
  writeFileSync(path('text'), sampleText(2000));
  const flags = '--variant 4x4 --head binary --steps 40 --batch-tokens 32 --noise 0.1 --checkpoint-every 7';
  const args = [...command('model', flags), path('text')];
  const outputs = () => ['model', 'model.svg'].map((name) => readFileSync(path(name)));

  const child = spawn(process.execPath, [CLI, ...args], { env: { ...process.env, ...env }, stdio: 'ignore' });
  onTestFinished(() => void child.kill('SIGKILL'));
  await expect.poll(() => existsSync(path('model.checkpoint')), { timeout: 120_000 }).toBe(true);
  child.kill('SIGKILL');
  expect(await once(child, 'exit')).toEqual([null, 'SIGKILL']);

  expect((await trained(args)).stderr).toMatch(/Resuming after step \d+ of 40/);
  expect(readdirSync(path()).filter((name) => name.startsWith('model.checkpoint'))).toEqual([]);
  const resumed = outputs();
  expect((await trained([...args, '--force'])).stderr).not.toContain('Resuming');
  expect(outputs().map((file, i) => file.equals(resumed[i]))).toEqual([true, true]);
});

test('no output may replace a text, or another output', async () => {
  writeFileSync(path('precious'), 'old');
  const result = await tokun(['train', path('precious'), '--out', path('x'), '--plot', path('precious')]);
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining('named twice') });
  expect(readFileSync(path('precious'), 'utf8')).toBe('old');
});
