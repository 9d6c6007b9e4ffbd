// Requests to S3, or to any store that speaks its protocol, with the usual AWS settings.
import type * as Sdk from '@aws-sdk/client-s3';
import { TokunError } from '../../pipeline/errors.js';
import { loadClient } from './remote.js';
import { Failure, statusFailure, type Watchdog } from './retries.js';

export interface S3Object {
  Bucket: string;
  Key: string;
}

export interface Connection {
  sdk: typeof Sdk;
  client: Sdk.S3Client;
  isAnonymous: boolean;
}

/** Errors whose status does not say that another try may succeed. */
const PASSING =
  /^(ConditionalRequestConflict|OperationAborted|RequestTimeout|RequestTimeTooSkewed|IncompleteBody|InternalError|SlowDown)$/;
const SETTINGS = /^AWS_(?!SDK_JS_)/;

/** By bucket, and by the settings, which a program may change between runs. */
const connections = new Map<string, Promise<Connection>>();

export function objectAt(location: string): S3Object {
  const [, Bucket, Key = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/s.exec(location) ?? [];
  if (Bucket) return { Bucket, Key };
  throw new TokunError(
    'invalid_setting',
    'An object is named as s3://bucket/key, with no credentials or port in the URL.',
  );
}

/** One try of a request. Whatever the store refuses becomes a Failure. */
export async function attempt<T>(
  bucket: string,
  request: (connection: Connection) => Promise<T>,
): Promise<T> {
  const key = JSON.stringify([bucket, Object.entries(process.env).filter(([name]) => SETTINGS.test(name))]);
  if (!connections.has(key)) connections.set(key, connect());
  const connection = await connections.get(key)!.catch((error: unknown) => {
    connections.delete(key);
    throw error;
  });
  try {
    return await request(connection);
  } catch (error) {
    const { name, $response: response } = error as Sdk.S3ServiceException;
    if (!response || response.statusCode < 300) throw error;
    const region = response.headers['x-amz-bucket-region'];
    if (region && region !== (await connection.client.config.region())) {
      connections.set(key, connect(region));
      throw new Failure('the bucket is in another region', { mayPass: true });
    }
    throw refusal(name, response.statusCode, connection.isAnonymous);
  }
}

/** One try of the command that `make` gives for the object at `location`. */
export function send<Input extends Sdk.ServiceInputTypes, Output extends Sdk.ServiceOutputTypes>(
  location: string,
  { signal }: Watchdog,
  make: (
    sdk: typeof Sdk,
    object: S3Object,
  ) => Sdk.$Command<Input, Output, Sdk.S3ClientResolvedConfig, Sdk.ServiceInputTypes, Sdk.ServiceOutputTypes>,
): Promise<Output> {
  const object = objectAt(location);
  return attempt(object.Bucket, ({ sdk, client }) => client.send(make(sdk, object), { abortSignal: signal }));
}

/** Has the store check a body against its SHA-256, which the signature then covers too. */
export function withChecksum<Command extends Sdk.PutObjectCommand | Sdk.UploadPartCommand>(
  command: Command,
  sha256: string,
): Command {
  (command as Sdk.PutObjectCommand).middlewareStack.add(
    (next) => (args) => {
      (args.request as { headers: Record<string, string> }).headers['x-amz-content-sha256'] = sha256;
      return next(args);
    },
    { step: 'build' },
  );
  return command;
}

async function connect(region?: string): Promise<Connection> {
  // On Node 20 it would print seven lines about its own later versions.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const sdk = await loadClient('@aws-sdk/client-s3', 's3', () => import('@aws-sdk/client-s3'));
  const quiet = (): void => undefined;
  const config: Sdk.S3ClientConfig = {
    region,
    maxAttempts: 1, // retries.ts tries again, since the SDK cannot for a stream
    forcePathStyle: process.env.AWS_S3_ADDRESSING_STYLE !== 'virtual',
    // Many other stores know nothing of the checksums that the SDK would add.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    requestHandler: { httpAgent: { maxSockets: 256 }, httpsAgent: { maxSockets: 256 } },
    logger: { debug: quiet, info: quiet, warn: quiet, error: quiet },
  };
  config.region ??= await new sdk.S3Client(config).config
    .region()
    .catch(() => process.env.AWS_DEFAULT_REGION || 'us-east-1');

  const client = new sdk.S3Client(config);
  try {
    await client.config.credentials();
    return { sdk, client, isAnonymous: false };
  } catch (error) {
    if (!/^Could not load credentials from any providers/.test((error as Error).message)) {
      throw new Failure(`the AWS credentials could not be loaded (${(error as Error).name})`);
    }
  }
  const unsigned = {
    credentials: { accessKeyId: '', secretAccessKey: '' },
    signer: { sign: <T>(request: T) => Promise.resolve(request) },
  };
  return { sdk, client: new sdk.S3Client({ ...config, ...unsigned }), isAnonymous: true };
}

/** Only the error's code is passed on: the store's own words may quote a credential. */
function refusal(name: string, status: number, isAnonymous: boolean): Failure {
  const code = /^[A-Z][A-Za-z0-9]{2,40}$/.test(name) && !/^(Unknown|Error$)/.test(name) ? name : undefined;
  if (code === 'NoSuchBucket') return new Failure('there is no such bucket');
  if (PASSING.test(name) || status === 409) {
    return new Failure(statusFailure(status, code).message, { status, mayPass: true });
  }
  if (status !== 401 && status !== 403) return statusFailure(status, code);
  const hint = isAnonymous
    ? 'no AWS credentials were found'
    : 'the AWS credentials are refused, or lack the right';
  return statusFailure(status, code ? `${code}: ${hint}` : hint);
}
