// A client that sends `Expect: 100-continue` waits to be asked for its body. Node would ask at once, even for a
// body that is about to be refused.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';

const waiting = new WeakMap<IncomingMessage, ServerResponse>();

export function askForBodiesLate(server: Server): void {
  server.on('checkContinue', (request: IncomingMessage, response: ServerResponse) => {
    waiting.set(request, response);
    server.emit('request', request, response);
  });
}

export function askForBody(request: IncomingMessage): void {
  waiting.get(request)?.writeContinue();
  waiting.delete(request);
}

export function waitsToBeAsked(request: IncomingMessage): boolean {
  return waiting.has(request);
}
