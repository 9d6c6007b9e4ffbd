import { once } from 'node:events';
import { connect } from 'node:net';
import { pino } from 'pino';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, vi } from 'vitest';
import { Tokun } from '../../index.js';
import { NativeEngine } from '../../engines/native/native-engine.js';
import { buildApp } from '../../server/app.js';
import { serverOptions, withDerivedLimits } from '../../server/settings.js';

export function client(url) {
  const post = (path, body, headers = {}, signal = undefined) =>
    fetch(url + path, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body),
      signal,
    });
  return {
    url,
    post,
    get: (path, headers = {}) => fetch(url + path, { headers }),
    /** The body of a reply that must be a 200. */
    async json(path, body, headers = {}) {
      const reply = await post(path, body, headers);
      if (reply.status !== 200) throw new Error(`${reply.status}: ${await reply.text()}`);
      return reply.json();
    },
    /** The status and the error of a reply. */
    async error(path, body, headers = {}) {
      const reply = await post(path, body, headers);
      return { status: reply.status, ...(await reply.json()).error };
    },
    async metric(name) {
      const lines = (await (await fetch(`${url}/metrics`)).text()).split('\n');
      return Number(lines.find((line) => line.startsWith(`${name} `))?.slice(name.length) ?? 0);
    },
  };
}

/** The real app on a loopback port, in this process. */
async function listen(options) {
  const tokun = await Tokun.load({
    backend: 'native',
    weights: options.weights,
    maxBatchTokens: options.maxBatchTokens,
  });
  const logs = [];
  const logger = pino({ level: 'debug' }, { write: (line) => logs.push(line) });
  const { app, stop } = await buildApp(tokun, withDerivedLimits(serverOptions.parse(options)), logger);
  const sockets = new Map();
  app.server.on('connection', (socket) => sockets.set(socket.remotePort, socket));
  /** The server's end of a `rawClient`'s connection. */
  const socketOf = ({ socket }) => vi.waitUntil(() => sockets.get(socket.localPort), { timeout: 30_000 });
  const url = await app.listen({ host: '127.0.0.1', port: options.port ?? 0 });
  return {
    ...client(url),
    tokun,
    logs,
    stop,
    socketOf,
    close: () => app.close().then(() => tokun.dispose()),
  };
}

/** A service for one test. */
export async function startService(options = {}) {
  const service = await listen(options);
  onTestFinished(service.close);
  return service;
}

/** A service for all the tests of a file. */
export function sharedService(options = {}) {
  const service = {} as Awaited<ReturnType<typeof listen>>;
  beforeAll(async () => void Object.assign(service, await listen(options)));
  afterEach(() => void vi.restoreAllMocks());
  afterAll(() => service.close());
  return service;
}

/** Holds every encode until `open` is called, and records the tokens of each. */
export function holdEngine() {
  const { embedInto } = NativeEngine.prototype;
  const gate = { calls: [], open: undefined };
  const opened = new Promise((resolve) => (gate.open = resolve));
  const spy = vi
    .spyOn(NativeEngine.prototype, 'embedInto')
    .mockImplementation(async function (texts, align, outputs) {
      gate.calls.push(outputs.reduce((sum, { length }) => sum + length / 256, 0));
      await opened;
      return embedInto.call(this, texts, align, outputs);
    });
  onTestFinished(() => {
    gate.open();
    spy.mockRestore();
  });
  return gate;
}

/** Checks that a connection may idle for `seconds`, and then lets that time be up whenever it next idles. */
export async function hurryIdleTimeout(service, connection, seconds) {
  const socket = await service.socketOf(connection);
  expect(socket.timeout).toBe(seconds * 1000);
  socket.setTimeout(1);
}

/** Returns a function that fires the timer which is next set for `seconds`, so that no test waits for a real one. */
export function catchTimer(seconds) {
  const spy = vi.spyOn(globalThis, 'setTimeout');
  onTestFinished(() => spy.mockRestore());
  return () => {
    const [callback, , ...args] = spy.mock.calls.find(([, ms]) => ms === seconds * 1000);
    callback(...args);
  };
}

/** A bare connection, for clients that misbehave. It reads nothing until asked. */
export async function rawClient(url) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  const closed = new Promise((resolve) => socket.once('close', resolve));
  const write = (data) =>
    new Promise((resolve, reject) => socket.write(data, (error) => (error ? reject(error) : resolve())));
  return {
    socket,
    write,
    post(path, body, headers = {}) {
      const all = {
        host: 'localhost',
        'content-type': 'application/json',
        'content-length': Buffer.byteLength(body),
        ...headers,
      };
      const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
      const head = `POST ${path} HTTP/1.1\r\n${lines.join('')}\r\n`;
      return write(Buffer.concat([head, body].map((part) => Buffer.from(part))));
    },
    /** Everything up to the close of the connection. */
    async readAll() {
      const chunks = [];
      socket.on('data', (chunk) => chunks.push(chunk));
      await closed;
      return Buffer.concat(chunks).toString();
    },
  };
}
