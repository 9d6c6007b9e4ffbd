import { alignField, ALIGNMENTS, type Align } from '../pipeline/align.js';
import { checkChoice, checkOptions, checkTexts, isObject, wrongType } from '../pipeline/arguments.js';
import type { Decodable } from '../pipeline/documents.js';
import { DTYPES, type Dtype, type Quantized, type ValuesOf } from '../pipeline/dtypes.js';
import { renameField, type TokunError } from '../pipeline/errors.js';
import type { Accuracy, RoundTripItem, RoundTripReport } from '../pipeline/score.js';
import { CHARACTER_BYTES, measureText, type Tokenized } from '../pipeline/text.js';
import { Connection, HttpError, unexpectedReply } from './connection.js';
import { embedStream } from './stream.js';
import type {
  CallOptions,
  ClientOptions,
  EmbedOptions,
  RemoteDocument,
  RoundTripOptions,
  ServerInfo,
  StreamInput,
  StreamItem,
  TextOptions,
} from './types.js';
import {
  groupsWithin,
  readDocument,
  writeDocument,
  type Group,
  type WireDocument,
  type WrittenDocument,
} from './wire.js';

/** An item of a reply, and the model that the reply named. */
type Answer<Item> = Item & { model: string };

/**
 * A tokun server, with the calls of the library. A list that is over the server's limits takes several requests.
 *
 * @example
 * const client = new TokunClient('http://127.0.0.1:3000');
 * const documents = await client.embed(['Une unité lexicale'], { dtype: 'int8' });
 * await client.decode(documents); // ['Une unité lexicale']
 */
export class TokunClient {
  private readonly connection: Connection;
  private known: ServerInfo | undefined;

  constructor(url: string | URL, options: ClientOptions = {}) {
    this.connection = new Connection(url, options);
  }

  /** The server's model, engine and limits, as they are now. */
  async info({ signal }: CallOptions = {}): Promise<ServerInfo> {
    const info = await this.connection.json<ServerInfo>('info', undefined, signal);
    if (!isObject(info.limits)) throw unexpectedReply();
    this.known = info;
    return info;
  }

  /** The bytes that the encoder would see. */
  async tokenize(texts: readonly string[], options: TextOptions = {}): Promise<Tokenized[]> {
    const align = alignIn(options, []);
    type Item = { length: number; tokens: number; bytes: number[][] };
    const items = await this.sendTexts<Item>('v1/tokenize', texts, { align }, options.signal);
    return items.map(({ length, tokens, bytes }) => ({
      length,
      tokens,
      bytes: Uint8Array.from(bytes.flat()),
      ...alignField(align),
    }));
  }

  /** Gives each text its embeddings: 256 numbers for each token. */
  async embed<D extends Dtype = 'float32'>(
    texts: readonly string[],
    options: EmbedOptions<D> = {},
  ): Promise<RemoteDocument<ValuesOf<D>>[]> {
    const align = alignIn(options, ['dtype']);
    const dtype = checkChoice(options.dtype, 'dtype', DTYPES) as D;
    const fields = { align, dtype, encoding: 'base64' };
    const items = await this.sendTexts<WireDocument>('v1/embed', texts, fields, options.signal);
    return items.map((item) => readDocument(item, item.model, dtype, align));
  }

  /**
   * Embeds any number of texts in constant memory.
   *
   * @example
   * for await (const item of client.embedStream(lines)) if (!item.error) store(item.index, item.embeddings);
   */
  async *embedStream<D extends Dtype = 'float32'>(
    inputs: Iterable<StreamInput> | AsyncIterable<StreamInput>,
    options: EmbedOptions<D> = {},
  ): AsyncIterable<StreamItem<ValuesOf<D>>> {
    const align = alignIn(options, ['dtype']);
    const dtype = checkChoice(options.dtype, 'dtype', DTYPES) as D;
    const { signal } = options;
    yield* embedStream(this.connection, await this.info({ signal }), inputs, { dtype, align, signal });
  }

  /** Gives each document's text, from embeddings in any dtype. */
  async decode(documents: readonly Decodable<Quantized>[], options: CallOptions = {}): Promise<string[]> {
    checkOptions(options, ['signal']);
    if (!Array.isArray(documents)) throw wrongType('documents', 'a list', documents);
    const written = Array.from(documents, writeDocument); // before any wait, as the caller may reuse the arrays
    const { limits } = this.known ?? (await this.info(options));
    const groups = groupsWithin(limits, written, ({ tokens, format }) => ({
      tokens,
      kind: JSON.stringify(format),
    }));
    const bodyOf = (items: WrittenDocument[]): object => ({
      ...items[0].format,
      data: items.map(({ item }) => item),
    });
    const items = await this.send<WrittenDocument, { text: string }>(
      'v1/decode',
      'documents',
      groups,
      bodyOf,
      options.signal,
    );
    return items.map(({ text }) => text);
  }

  /** Embeds, adds noise, decodes, and scores what came back. */
  async roundTrip(texts: readonly string[], options: RoundTripOptions = {}): Promise<RoundTripReport> {
    const align = alignIn(options, ['noise', 'seed']);
    const { noise, seed, signal } = options;
    const sent = checkTexts(texts).slice();
    const info = this.known ?? (await this.info({ signal }));
    const items = await this.sendTexts<RoundTripItem>('v1/roundtrip', sent, { align, noise, seed }, signal);
    const data = items.map(({ text, lossless, accuracy }, index) => ({ index, text, lossless, accuracy }));
    const sizes = sent.map((text) => measureText(text, info.tokenCharacters, align));
    return {
      model: items[0]?.model ?? info.model,
      ...alignField(align),
      lossless: data.every(({ lossless }) => lossless),
      accuracy: overallAccuracy(data, sizes),
      data,
    };
  }

  private async sendTexts<Item>(
    path: string,
    texts: readonly string[],
    fields: { align: Align; [name: string]: unknown },
    signal?: AbortSignal,
  ): Promise<Answer<Item>[]> {
    const sent = checkTexts(texts).slice();
    const { limits, tokenCharacters } = this.known ?? (await this.info({ signal }));
    const groups = groupsWithin(limits, sent, (text) => measureText(text, tokenCharacters, fields.align));
    return this.send<string, Item>(path, 'texts', groups, (input) => ({ input, ...fields }), signal);
  }

  /** One request after another. Errors name an item by its place in the caller's list, which is called `list`. */
  private async send<Sent, Item>(
    path: string,
    list: string,
    groups: Group<Sent>[],
    bodyOf: (items: Sent[]) => object,
    signal?: AbortSignal,
  ): Promise<Answer<Item>[]> {
    const answers: Answer<Item>[] = [];
    for (const { items, first } of groups) {
      try {
        const { model, data } = await this.connection.json<Answer<{ data?: Item[] }>>(
          path,
          bodyOf(items),
          signal,
        );
        if (data?.length !== items.length) throw unexpectedReply();
        for (const item of data) answers.push({ ...item, model });
      } catch (error) {
        this.known = undefined; // the server may have restarted with other limits
        throw inCallersTerms(error, list, first, items.length);
      }
    }
    return answers;
  }
}

function alignIn(options: TextOptions, others: string[]): Align {
  checkOptions(options, ['align', ...others, 'signal']);
  return checkChoice(options.align, 'align', ALIGNMENTS);
}

function inCallersTerms(error: unknown, list: string, first: number, count: number): unknown {
  if (!(error instanceof HttpError)) return error;
  const field = /^(?:input|data)(?:\[(\d+)\])?/.exec(error.param ?? '');
  if (!field || (field[1] === undefined && count > 1)) return error;
  const renamed = renameField(error, field[0], `${list}[${first + Number(field[1] ?? 0)}]`) as TokunError;
  return new HttpError(error.status, renamed);
}

/** Each text counts for as many characters, or tokens, as it has. */
function overallAccuracy(items: RoundTripItem[], sizes: { length: number; tokens: number }[]): Accuracy {
  const share = (unit: keyof Accuracy, weights: number[]): number => {
    const total = weights.reduce((sum, weight) => sum + weight, 0);
    const right = items.reduce((sum, { accuracy }, i) => sum + Math.round(accuracy[unit] * weights[i]), 0);
    return total === 0 ? 1 : right / total;
  };
  return {
    byte: share(
      'byte',
      sizes.map(({ length }) => CHARACTER_BYTES * length),
    ),
    character: share(
      'character',
      sizes.map(({ length }) => length),
    ),
    token: share(
      'token',
      sizes.map(({ tokens }) => tokens),
    ),
  };
}
