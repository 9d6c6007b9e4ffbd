// The life of a server process.
import { BlockList, type AddressInfo } from 'node:net';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import { TokunError, type Tokun } from '../index.js';
import { reasonOf } from '../pipeline/errors.js';
import { buildApp } from './app.js';
import { createLog, flushLog } from './log.js';
import type { Settings } from './settings.js';

/** npm passes on a Ctrl-C that the terminal has already delivered. That echo is not a second request to stop. */
const ECHO_MS = 500;

const LISTEN_FAILURES: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use. Stop what holds it, or choose another with --port',
  EACCES: 'permission denied. Choose a port above 1023 with --port',
  EADDRNOTAVAIL: 'this machine has no such address. Check --host',
  ENOTFOUND: 'that name does not resolve. Check --host',
  EAI_AGAIN: 'that name does not resolve. Check --host',
};

/** Serves until a signal or the loss of the engine. Resolves with the exit code. */
export async function serve(tokun: Tokun, settings: Settings): Promise<number> {
  const log = createLog(settings.logLevel);
  const { app, stop } = await buildApp(tokun, settings, log);

  return new Promise<number>((resolve, reject) => {
    let stoppedAt: number | undefined;
    const shutDown = (exitCode: number): void => {
      stoppedAt ??= performance.now();
      setTimeout(() => {
        log.error(`requests were still unfinished after ${settings.shutdownTimeout} s (--shutdown-timeout)`);
        resolve(1);
      }, settings.shutdownTimeout * 1000).unref();
      stop().then(() => resolve(exitCode), reject);
    };

    const onSignal = (signal: string): void => {
      if (stoppedAt === undefined) {
        log.info(`${signal}: finishing the accepted requests`);
        shutDown(0);
      } else if (performance.now() - stoppedAt > ECHO_MS) {
        log.warn(`${signal} again: stopping now`);
        resolve(1);
      }
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);

    tokun.subscribe((event) => {
      if (event.type === 'crashed') log.error(`replacing the ${event.backend} engine: ${event.reason}`);
      if (event.type !== 'lost') return;
      log.fatal(`the ${event.backend} engine could not be replaced: ${event.reason}`);
      shutDown(1);
    });

    listen(app, settings).then(
      () => announce(log, tokun, settings, app.addresses() as AddressInfo[]),
      reject,
    );
  }).finally(flushLog);
}

async function listen(app: FastifyInstance, { host, port }: Settings): Promise<void> {
  try {
    await app.listen({
      host,
      port,
      backlog: 8192,
      listenTextResolver: (address) => `listening on ${address}`,
    });
  } catch (error) {
    const reason = LISTEN_FAILURES[(error as NodeJS.ErrnoException).code ?? ''] ?? reasonOf(error);
    throw new TokunError('listen_failed', `Cannot listen on ${host}:${port}: ${reason}.`);
  }
}

function announce(log: Logger, { info }: Tokun, { apiKey }: Settings, addresses: AddressInfo[]): void {
  for (const { backend, reason } of info.skipped) log.info(`passed over the ${backend} engine: ${reason}`);
  log.info({ model: info.model, device: info.device }, `serving on the ${info.backend} engine`);
  if (!apiKey && !addresses.every(isLoopback)) {
    log.warn(
      'the server is reachable from other machines and has no API key: set --api-key or TOKUN_API_KEY',
    );
  }
}

export function isLoopback({ address, family }: AddressInfo): boolean {
  const loopback = new BlockList();
  loopback.addSubnet('127.0.0.0', 8);
  loopback.addAddress('::1', 'ipv6');
  return loopback.check(address, family === 'IPv6' ? 'ipv6' : 'ipv4');
}
