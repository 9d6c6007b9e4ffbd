// A real S3 server on loopback, for benchmarks and tests: SeaweedFS, from scripts/install-conda.js.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { packageFile } from '../../io/package-files.js';

export const WEED = packageFile('.cache/seaweedfs/bin/weed');
/** Anyone may read the second. */
export const BUCKETS = ['private', 'public'];
const CREDENTIALS = { accessKeyId: 'DUMMYKEYID', secretAccessKey: 'dummy-secret-key' };
const IDENTITIES = [
  {
    name: 'owner',
    credentials: [{ accessKey: CREDENTIALS.accessKeyId, secretKey: CREDENTIALS.secretAccessKey }],
    actions: ['Admin', 'Read', 'List', 'Tagging', 'Write'],
  },
  { name: 'anonymous', actions: ['Read:public', 'List:public'] },
];

export interface Seaweed {
  url: string;
  client: S3Client;
  stop(): Promise<void>;
}

/** The settings that reach `endpoint` with dummy credentials, and that look nowhere else. */
export function awsEnvironment(endpoint: string): Record<string, string> {
  return {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_CONFIG_FILE: '/dev/null',
    AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
    ...Object.fromEntries(
      [
        'PROFILE',
        'SESSION_TOKEN',
        'WEB_IDENTITY_TOKEN_FILE',
        'CONTAINER_CREDENTIALS_FULL_URI',
        'CONTAINER_CREDENTIALS_RELATIVE_URI',
      ].map((name) => [`AWS_${name}`, '']),
    ),
  };
}

export async function startSeaweed(): Promise<Seaweed> {
  const folder = mkdtempSync(packageFile('.cache/seaweed-'));
  writeFileSync(join(folder, 's3.json'), JSON.stringify({ identities: IDENTITIES }));
  const names = ['s3', 'master', 'volume', 'filer'].flatMap((part) => [`${part}.port`, `${part}.port.grpc`]);
  const ports = await freePorts(names.length);
  const flags = {
    ...Object.fromEntries(names.map((name, i) => [name, ports[i]])),
    dir: folder,
    ip: '127.0.0.1',
    'ip.bind': '127.0.0.1',
    s3: true,
    's3.config': join(folder, 's3.json'),
    's3.port.iceberg': 0,
    's3.localSocket': join(folder, 's3'),
    'filer.localSocket': join(folder, 'filer'),
    'master.telemetry': false,
    'master.peers': 'none',
    'volume.max': 200,
  };
  const args = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  const child = spawn(WEED, ['server', ...args], { cwd: folder, stdio: 'ignore' });
  const exited = once(child, 'exit');
  process.once('exit', () => child.kill('SIGKILL'));
  const url = `http://127.0.0.1:${ports[0]}`;
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const client = new S3Client({
    endpoint: url,
    region: 'us-east-1',
    credentials: CREDENTIALS,
    maxAttempts: 1,
  });
  const stop = async (): Promise<void> => {
    child.kill('SIGKILL');
    await exited;
    rmSync(folder, { recursive: true, force: true });
  };

  for (let tries = 1; ; tries++) {
    try {
      for (const Bucket of BUCKETS) {
        await client.send(new CreateBucketCommand({ Bucket })).catch(() => undefined);
      }
      for (const Bucket of BUCKETS) {
        await client.send(new PutObjectCommand({ Bucket, Key: 'ready', Body: Buffer.alloc(10_000) }));
      }
      return { url, client, stop };
    } catch (cause) {
      if (tries < 300 && child.exitCode === null) await setTimeout(200);
      else return stop().then(() => Promise.reject(new Error('SeaweedFS did not start', { cause })));
    }
  }
}

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}
