// The core's tarball, installed outside the checkout, in every runtime that it is for.
import { cpSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { chromium } from 'playwright-core';
import { build } from 'vite';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { sampleText } from '../../bench/udhr.js';
import { packageFile } from '../../io/package-files.js';
import { countTokens } from '../../pipeline/core.js';
import { freePort, start } from '../support/processes.js';
import { scratchFolder } from '../support/scratch.js';
import { sharedService } from '../support/service.js';
import { execute, needCommand, needTensorflow } from '../support/tools.js';

const path = scratchFolder();
const service = sharedService({ corsOrigin: '*' });
const TEXT = `${sampleText(2000)} 🙂\u0000\ud800`;
const tokens = countTokens(TEXT, { align: 'words' });
const ALONE = { texts: [TEXT, TEXT, TEXT], counts: [tokens, tokens], refusal: 'invalid_embeddings' };
const WITH_SERVER = { ...ALONE, remote: [TEXT, TEXT] };
const call = () => `checkWithServer(${JSON.stringify(TEXT)}, '${service.url}')`;
const env = { ...process.env, DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1' };
const run = async (command, ...args) =>
  JSON.parse((await execute(command, args, { cwd: path(), env })).stdout);

let tarball;
beforeAll(async () => {
  tarball = (await execute(process.execPath, [packageFile('scripts/pack.js'), 'core', path()])).stdout.trim();
  writeFileSync(path('package.json'), '{"type": "module"}');
  await execute('npm', ['install', '--offline', '--no-audit', '--prefix', path(), tarball]);
  cpSync(new URL('check.js', import.meta.url), path('check.js'));
  writeFileSync(
    path('main.js'),
    `import { checkWithServer } from './check.js'; console.log(JSON.stringify(await ${call()}));`,
  );
});

/** Minified by Vite, as one module that keeps its exports. */
async function bundle(source) {
  writeFileSync(path('entry.js'), source);
  const rollupOptions = { input: path('entry.js'), preserveEntrySignatures: 'strict' };
  const { output } = await build({
    root: path(),
    configFile: false,
    logLevel: 'error',
    build: { write: false, rollupOptions },
  });
  return output[0].code;
}

test('it is small, has no dependency, and a bundle takes only what it uses', async () => {
  expect(statSync(tarball).size).toBeLessThan(1e6);
  const manifest = JSON.parse(readFileSync(path('node_modules/tokun/package.json'), 'utf8'));
  expect(Object.keys(manifest).filter((key) => /dependencies|scripts/i.test(key))).toEqual([]);
  const sizeOf = async (names, from = 'tokun/core') =>
    gzipSync(await bundle(`export ${names} from '${from}';`)).length;
  expect(await sizeOf('*')).toBeLessThan(300_000);
  expect(await sizeOf('{ countTokens }')).toBeLessThan(5000);
  expect(await sizeOf('{ countTokens }', packageFile('dist/pipeline/core.js'))).toBeLessThan(5000);
  expect(await sizeOf('*', 'tokun/client')).toBeLessThan(10_000);
});

test("its types need neither Node's nor the checkout", async () => {
  const program = `
    import { decode, embed } from 'tokun/core';
    import { TokunClient } from 'tokun/client';
    const steps: Int8Array = embed('a', { dtype: 'int8' }).embeddings;
    // @ts-expect-error: so the types are not any
    const floats: Int8Array = (await new TokunClient('http://x').embed(['a']))[0].embeddings;
    decode({ embeddings: steps });`;
  writeFileSync(path('typed.ts'), program);
  const flags = ['--strict', '--noEmit', '--module', 'nodenext', '--target', 'es2022', 'typed.ts'];
  const compiled = await execute(packageFile('node_modules/.bin/tsc'), flags, { cwd: path() }).catch(
    (error) => error,
  );
  expect(compiled.stdout).toBe('');
});

test('Node, by import and by require', async () => {
  expect(await run(process.execPath, 'main.js')).toEqual(WITH_SERVER);
  const program = `const { decode, embed } = require('tokun/core'); console.log(JSON.stringify(decode(embed('é 🙂'))));`;
  expect(await run(process.execPath, '--input-type=commonjs', '-e', program)).toBe('é 🙂');
});

test('Bun', async (context) => {
  expect(await run(needCommand(context, 'bun'), 'main.js')).toEqual(WITH_SERVER);
});

test('Deno, with no permission but to reach the server', async (context) => {
  const net = `--allow-net=${new URL(service.url).host}`;
  expect(await run(needCommand(context, 'deno'), 'run', net, 'main.js')).toEqual(WITH_SERVER);
});

test('Chromium', async (context) => {
  const browser = await chromium.launch({ executablePath: needCommand(context, 'chromium') });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto(`${service.url}/health`);
  const content = await bundle(
    `import { checkWithServer } from './check.js'; globalThis.result = ${call()}.then(JSON.stringify);`,
  );
  await page.addScriptTag({ type: 'module', content });
  await page.waitForFunction('"result" in globalThis');
  expect(JSON.parse(await page.evaluate('result'))).toEqual(WITH_SERVER);
});

test('workerd, without its Node compatibility', async (context) => {
  const workerd = needCommand(context, 'workerd');
  const port = await freePort();
  const source = `import { checkWithServer } from './check.js'; export default { fetch: async () => Response.json(await ${call()}) };`;
  writeFileSync(path('worker.js'), await bundle(source));
  writeFileSync(
    path('config.capnp'),
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (modules = [(name = "worker.js", esModule = embed "worker.js")], compatibilityDate = "2025-01-01")),
        (name = "internet", network = (allow = ["local"])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
    );`,
  );
  start(workerd, ['serve', path('config.capnp')]);
  await expect.poll(async () => (await fetch(`http://127.0.0.1:${port}/`)).json()).toEqual(WITH_SERVER);
});

test.for(['native', 'wasm', 'tensorflow'])(
  'under Bun, the library works on %s, and ends by itself',
  async (backend, context) => {
    if (backend === 'tensorflow') needTensorflow(context);
    const program = `
    import { Tokun } from ${JSON.stringify(packageFile('dist/index.js'))};
    const tokun = await Tokun.load({ backend: '${backend}', threads: 2 });
    const texts = [${JSON.stringify(TEXT.repeat(8))}];
    const packed = await tokun.embedPacked(texts, { dtype: 'int8' });
    const decoded = await tokun.decodePacked(packed);
    ${backend === 'tensorflow' ? '' : 'decoded.push(...tokun.decodeSync(tokun.embedSync(texts)));'}
    console.log(JSON.stringify([tokun.info.backend, decoded.every((text) => text === texts[0])]));`;
    writeFileSync(path('library.js'), program);
    expect(await run(needCommand(context, 'bun'), 'library.js')).toEqual([backend, true]);
  },
);
