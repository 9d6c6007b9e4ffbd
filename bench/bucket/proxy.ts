// Stands between a client and a server on loopback, to count, delay or spoil what passes.
import { once } from 'node:events';
import { Agent, createServer, request, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';

export interface Exchange {
  incoming: IncomingMessage;
  outgoing: ServerResponse;
  /** Sends the request on, and gives the start of the server's reply. */
  forward: () => Promise<IncomingMessage>;
  /** Sends a reply back whole. */
  relay: (reply: IncomingMessage) => Promise<void>;
}

export type Handler = (exchange: Exchange) => Promise<unknown>;
export const passOn: Handler = async ({ forward, relay }) => relay(await forward());

export class Proxy {
  url = '';
  handle = passOn;
  requests = 0;
  /** Of the objects that were sent to the client. */
  fetchedBytes = 0;
  private readonly agent = new Agent({ keepAlive: true });
  private readonly server = createServer({ keepAliveTimeout: 60_000 }, (incoming, outgoing) =>
    this.take(incoming, outgoing),
  );

  private constructor(private readonly target: string) {}

  static async start(target: string): Promise<Proxy> {
    const proxy = new Proxy(target);
    await once(proxy.server.listen(0, '127.0.0.1'), 'listening');
    proxy.url = `http://127.0.0.1:${(proxy.server.address() as AddressInfo).port}`;
    return proxy;
  }

  close(): void {
    this.server.close().closeAllConnections();
    this.agent.destroy();
  }

  private take(incoming: IncomingMessage, outgoing: ServerResponse): void {
    this.requests++;
    const forward = (): Promise<IncomingMessage> =>
      new Promise((resolve, reject) => {
        const { method, url: path, headers } = incoming;
        const sent = request(this.target, { method, path, headers, agent: this.agent }, resolve).on(
          'error',
          reject,
        );
        incoming.on('error', () => sent.destroy()).pipe(sent);
        if (incoming.destroyed && !incoming.complete) sent.destroy();
      });
    const relay = (reply: IncomingMessage): Promise<void> => {
      outgoing.writeHead(reply.statusCode!, reply.headers);
      const relayed = pipeline(reply, outgoing);
      if (reply.headers.etag) reply.on('data', (chunk: Buffer) => (this.fetchedBytes += chunk.length));
      return relayed;
    };
    this.handle({ incoming, outgoing, forward, relay }).catch(() => outgoing.destroy());
  }
}
