import { symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packageFile } from '../../io/package-files.js';
import { scratchFolder } from '../support/scratch.js';
import { sharedService } from '../support/service.js';
import { execute, needCommand } from '../support/tools.js';

const path = scratchFolder();
const service = sharedService();

test("with openapi-typescript and openapi-fetch, an embed's reply type-checks as a decode's body", async (context) => {
  await execute(needCommand(context, 'openapi-typescript'), [
    `${service.url}/openapi.json`,
    '-o',
    path('api.d.ts'),
  ]);
  symlinkSync(packageFile('.cache/runtimes/node_modules'), path('node_modules'));
  writeFileSync(
    path('program.mts'),
    `import createClient from 'openapi-fetch';
    import type { paths } from './api.js';
    const api = createClient<paths>({ baseUrl: '${service.url}' });
    const embedded = await api.POST('/v1/embed', { body: { input: 'Une unité lexicale' } });
    if (!embedded.data) throw new Error(embedded.error.error.message);
    // @ts-expect-error: so the types are not any
    const tokens: string = embedded.data.data[0].tokens;
    const decoded = await api.POST('/v1/decode', { body: embedded.data });
    console.log(tokens, decoded.data?.data[0].text);`,
  );
  const flags = ['--strict', '--module', 'nodenext', '--target', 'es2022', 'program.mts'];
  const compiled = await execute(packageFile('node_modules/.bin/tsc'), flags, { cwd: path() }).catch(
    (error) => error,
  );
  expect(compiled.stdout).toBe('');
  expect((await execute(process.execPath, [path('program.mjs')])).stdout).toMatch(/2\S* Une unité lexicale/);
});
