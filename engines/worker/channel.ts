// The pipe between a worker and its parent. Node's own IPC would copy every array four times on its way. Here
// the kernel takes the bytes from the sender's arrays, and puts them in the receiver's.
import { Socket } from 'node:net';
import { deserialize, serialize } from 'node:v8';
import { totalLength } from '../../pipeline/arrays.js';

/** A frame is the two lengths as uint32, a serialized message, and a payload of raw bytes. */
const HEADER_BYTES = 8;
/** Reading in place leans on the insides of Node's own sockets. */
const READS_IN_PLACE = !('bun' in process.versions || 'deno' in process.versions);

export interface Receiver<Message> {
  /** Where the payload goes: `length` bytes in all. Without a place, it is dropped. */
  place(message: Message, length: number): Uint8Array[] | undefined;
  /** Called once the payload is in its place. */
  receive(message: Message): void;
}

/** One end of the pipe. */
export class Channel<Sent> {
  private constructor(readonly socket: Socket) {
    // A broken pipe means that the other process has ended, which each side learns in its own way.
    socket.on('error', () => undefined);
  }

  /** The worker's end. */
  static fromDescriptor<Sent, Received>(fd: number, receiver: Receiver<Received>): Channel<Sent> {
    const reader = readerFor(receiver);
    return new Channel(READS_IN_PLACE ? readInPlace({ fd }, reader) : readByCopy(new Socket({ fd }), reader));
  }

  /** The parent's end. `spawn` cannot give its sockets `onread`, so this moves one's handle to a new socket. */
  static fromChildPipe<Sent, Received>(pipe: Socket, receiver: Receiver<Received>): Channel<Sent> {
    const reader = readerFor(receiver);
    if (!READS_IN_PLACE) return new Channel(readByCopy(pipe, reader));
    const { _handle: handle } = pipe as Socket & { _handle: unknown };
    Object.assign(pipe, { _handle: null }).destroy();
    return new Channel(readInPlace({ handle }, reader));
  }

  /** The payload is not copied, so it must stay as it is until the other side has it. */
  send(message: Sent, payload: Uint8Array[] = []): void {
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    const serialized = serialize(message);
    header.writeUInt32LE(serialized.length, 0);
    header.writeUInt32LE(totalLength(payload), 4);
    this.socket.cork();
    for (const part of [header, serialized, ...payload]) this.socket.write(part);
    this.socket.uncork();
  }
}

/** In the shape of a socket's `onread`. */
interface Reader {
  /** Where the next bytes go. */
  buffer(): Uint8Array;
  /** Says how many went there. */
  callback(count: number): void;
}

function readerFor<Message>(receiver: Receiver<Message>): Reader {
  const places = framePlaces(receiver);
  let place = places.next().value;
  return {
    buffer: () => place,
    callback(count) {
      place = place.subarray(count);
      while (place.length === 0) place = places.next().value;
    },
  };
}

function readInPlace(end: object, onread: Reader): Socket {
  const options: object = { ...end, onread }; // Node's types list `onread` only for `connect`
  return new Socket(options);
}

function readByCopy(socket: Socket, reader: Reader): Socket {
  return socket.on('data', (chunk: Buffer) => {
    for (let at = 0; at < chunk.length;) {
      const count = chunk.copy(reader.buffer(), 0, at);
      at += count;
      reader.callback(count);
    }
  });
}

/** Yields the places to read into, in turn. Each is full by the time that the next is asked for. */
function* framePlaces<Message>(receiver: Receiver<Message>): Generator<Uint8Array, never> {
  const header = Buffer.alloc(HEADER_BYTES);
  for (;;) {
    yield header;
    const serialized = Buffer.allocUnsafe(header.readUInt32LE(0));
    const length = header.readUInt32LE(4);
    yield serialized;
    const message = deserialize(serialized) as Message;
    yield* receiver.place(message, length) ?? [new Uint8Array(length)];
    receiver.receive(message);
  }
}
