import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { afterEach, onTestFinished, vi } from 'vitest';
import { WorkerEngine } from '../../engines/worker/worker-engine.js';
import { scratchFolder } from '../support/scratch.js';
import { needSwiftShader, needTensorflow } from '../support/tools.js';

const path = scratchFolder();
afterEach(() => void vi.unstubAllEnvs());

/** `wasm` has no worker of its own. Here it stands in for TensorFlow in one: see stand-in.js. */
const engineFor = (name) => (name === 'wasm' ? 'tensorflow' : name);

/** The environment in which an engine runs here, with probe.js in its workers. */
export function probeEnvironment(name, context) {
  if (name === 'tensorflow') needTensorflow(context);
  return {
    ...(name === 'webgpu' && needSwiftShader(context)),
    NODE_OPTIONS: `--import=${new URL('probe.js', import.meta.url)}`,
    PROBE_FOLDER: path(),
    PROBE_STAND_IN: name === 'wasm' ? 'yes' : '',
  };
}

/** Runs one of probe.js's commands in a worker. One that ends the worker may give no answer. */
export async function probeWorker(pid, command, argument) {
  const socket = connect(path(`${pid}`));
  socket.write(JSON.stringify([command, argument]));
  return JSON.parse((await text(socket)) || 'null');
}

/** An engine for one test, with the events that it reports, and a way into its present worker. */
export async function probed(name, weights, context) {
  for (const [key, value] of Object.entries(probeEnvironment(name, context))) vi.stubEnv(key, value);
  const events = [];
  const engine = await WorkerEngine.open(engineFor(name), weights, {
    threads: 1,
    onEvent: (event) => events.push(event),
  });
  onTestFinished(() => engine.dispose());
  return { engine, events, probe: (command, argument = name) => probeWorker(engine.pid, command, argument) };
}
