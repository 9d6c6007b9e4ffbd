// Where files live. Every failure is a TokunError that names the file, so no reader takes it for damaged data.

export type ByteStream = AsyncIterable<Buffer>;

/** The most in one block of a ByteStream from a file. */
export const BLOCK_BYTES = 1 << 18;
/** How many small requests to have under way at once. */
export const REQUESTS_AT_ONCE = 32;

export interface FileInfo {
  size: number;
  /** Changes whenever the file does. */
  stamp: string;
}

export interface Entry {
  path: string;
  /** Given if a listing tells it at no cost. */
  file?: FileInfo;
}

export interface Contents {
  /** At any depth, in no order. */
  files: Entry[];
  /** The hidden files and folders. What such a folder holds is not listed. */
  hidden: string[];
}

export interface Range {
  start?: number;
  /** Just after the last byte. By default, the end of the file. */
  end?: number;
  /** A remote read fails unless the file has this stamp. */
  stamp?: string;
}

/** For formats that are not read from start to end. */
export interface OpenFile {
  /** In memory of their own. Fewer bytes than were asked for only at the end of the file. */
  read(start: number, end: number): Promise<Buffer<ArrayBuffer>>;
  stream(start: number, end: number): ByteStream;
  close(): Promise<void>;
}

export interface Storage {
  /** Undefined if there is nothing there. A `stream`, such as a pipe, can only be read from its start. */
  stat(path: string): Promise<FileInfo | 'folder' | 'stream' | undefined>;
  /** A folder that is not there is empty. */
  list(folder: string): Promise<Contents>;
  read(path: string, range?: Range): ByteStream;
  open(path: string, stamp?: string): Promise<OpenFile>;
  /** A small file, whole. Undefined if there is none. */
  get(path: string, maxBytes: number): Promise<Buffer | undefined>;
}

/** A reader sees all of a file that is put, or none of it. */
export interface WritableStorage extends Storage {
  put(path: string, bytes: Uint8Array): Promise<void>;
  /** Of several that try at once, exactly one gets true. */
  putIfAbsent(path: string, bytes: Uint8Array): Promise<boolean>;
  /** Puts a local file there. The local one may be gone afterwards. */
  putFile(path: string, localFile: string): Promise<void>;
  /** A file, or a folder with all that it holds. It need not be there. */
  remove(path: string): Promise<void>;
}

/** Whether folders and archives are read without a file or folder of this name. */
export function isHidden(name: string): boolean {
  return name.startsWith('.') || name === 'lost+found';
}
