import { mkdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packageFile } from '../../io/package-files.js';
import { spawnServer } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { sharedService } from '../support/service.js';
import { execute, needCommand } from '../support/tools.js';

const service = sharedService();
const path = scratchFolder();
const FILE = packageFile('openapi/openapi.json');
const specification = JSON.parse(readFileSync(FILE, 'utf8'));

test('openapi/openapi.json is current (npm run openapi rewrites it)', async () => {
  expect(await (await service.get('/openapi.json')).json()).toEqual(specification);
});

test.each(Object.keys(specification.paths).filter((route) => specification.paths[route].post))(
  'the examples of %s work',
  async (route) => {
    const { parameters = [], requestBody, responses } = specification.paths[route].post;
    const bodies = Object.entries(requestBody.content).filter(([, { example }]) => example);
    for (const [type, { example }] of bodies) {
      expect((await service.post(route, example, { 'content-type': type })).status).toBe(200);
    }
    const [[type, { example }]] = bodies;
    const shown = Object.values(responses[200].content)[0].example;
    const menus = parameters.filter(({ example }) => example).map(({ name, example }) => [name, example]);
    const reply = await service.post(`${route}?${new URLSearchParams(menus)}`, example, {
      'content-type': type,
    });
    if (shown) expect(await (typeof shown === 'string' ? reply.text() : reply.json())).toEqual(shown);
  },
);

test('it says plainly what /v1/embeddings is not', () => {
  expect(specification.paths['/v1/embeddings'].post.description).toContain(
    'compares spelling, not meaning, and cannot be decoded',
  );
});

test('schemathesis finds no 500 and no reply outside the schema', async (context) => {
  const schemathesis = needCommand(context, 'schemathesis');
  const server = await spawnServer();
  const checks = [
    'not_a_server_error',
    'status_code_conformance',
    'content_type_conformance',
    'response_schema_conformance',
  ];
  const flags = [
    '--url',
    server.url,
    '--checks',
    checks.join(),
    '--max-examples',
    '60',
    '--seed',
    '16',
    '--phases',
    'examples,coverage,fuzzing',
  ];
  mkdirSync(path('run'));
  const { stdout, code = 0 } = await execute(schemathesis, ['run', FILE, ...flags], {
    cwd: path('run'),
  }).catch((error) => error);
  expect(code, stdout).toBe(0);
  expect(await server.metric('tokun_requests_total{route="/v1/embed",status="200"}')).toBeGreaterThan(10);
});
