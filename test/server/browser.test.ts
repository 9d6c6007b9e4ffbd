import { writeFileSync } from 'node:fs';
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { saveWeights } from '../../model/weights-file.js';
import { startNginx } from '../support/nginx.js';
import { scratchFolder } from '../support/scratch.js';
import { client, holdEngine, sharedService, startService } from '../support/service.js';
import { execute, needCommand } from '../support/tools.js';
import { randomWeights } from '../support/weights.js';

const service = sharedService();
const path = scratchFolder();
let browser;
afterAll(() => browser?.close());

/** Opens a page, and fails the test if it throws, breaks its CSP, or asks for anything outside the service. */
async function open(context, url, options = {}) {
  browser ??= await chromium.launch({
    executablePath: needCommand(context, 'chromium'),
    args: ['--disable-gpu', '--disable-quic'],
  });
  const page = await browser.newPage({ permissions: ['clipboard-read', 'clipboard-write'], ...options });
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => /Content Security/.test(message.text()) && problems.push(message.text()));
  const root = url.replace(/docs\/?$/, '');
  page.on(
    'request',
    (request) =>
      /^http/.test(request.url()) && !request.url().startsWith(root) && problems.push(request.url()),
  );
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(url);
  return page;
}

const textOf = (page, selector) => expect.poll(() => page.locator(selector).textContent());
const accuracies = (page) => page.locator('#accuracies dd').allTextContents();

test('typed text is shown as tokens, bytes, heat maps and decoded text', async (context) => {
  const page = await open(context, service.url);
  await page.getByLabel('Text, in any script').fill('Une unité lexical🙂');
  await textOf(page, '#summary').toBe('18 characters in 2 tokens, decoded exactly.');
  await textOf(page, '#decoded').toBe('Une unité lexical🙂');
  expect(await accuracies(page)).toEqual(['100%', '100%', '100%']);
  expect(await page.locator('#tokens li:nth-child(2) code').nth(1).textContent()).toBe('00\n01\nf6\n42');
  expect(await page.locator('.padding').count()).toBe(14);
  const shades = await page
    .locator('canvas')
    .evaluateAll((maps) =>
      maps.map((map) => new Set(map.getContext('2d').getImageData(0, 0, 32, 8).data).size),
    );
  expect(shades.map((count) => count > 50)).toEqual([true, true]);

  await page.fill('#text', '');
  await textOf(page, '#summary').toContain('0 characters in 0 tokens');
  await page.fill('#text', 'x'.repeat(1600));
  await textOf(page, '#summary').toContain('100 tokens, decoded exactly. The first 32 are shown.');
});

test('by keyboard alone: noise breaks characters, and the copied command gives the same result', async (context) => {
  needCommand(context, 'curl');
  const page = await open(context, service.url);
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press('Tab', 'Tab', 'ControlOrMeta+A');
  await page.keyboard.insertText(`it's "$(echo no)" \`x\` \\ !! \u202e é\n${'text '.repeat(20)}`);
  await press('Tab', 'Tab', 'PageUp', 'PageUp', 'PageUp', 'PageUp', 'Tab', 'Tab', 'Tab', 'Enter');
  await textOf(page, '#noise-value').toBe('0.40');
  await textOf(page, '#copied').toBe('Copied.');

  const command = await page.evaluate(() => navigator.clipboard.readText());
  const reply = JSON.parse((await execute('sh', ['-c', command])).stdout);
  const input = await page.inputValue('#text');
  expect(reply).toEqual(await service.tokun.roundTrip([input], { noise: 0.4, seed: 1 }));
  const wrong = Math.round((1 - reply.accuracy.character) * input.length);
  expect(wrong).toBeGreaterThan(0);
  await expect
    .poll(() => Promise.all(['#decoded mark', '.wrong'].map((marks) => page.locator(marks).count())))
    .toEqual([wrong, wrong]);
  expect(parseFloat((await accuracies(page))[1])).toBeCloseTo(100 * reply.accuracy.character, 0);
});

test('tokens can be cut at words, and the command says so', async (context) => {
  const page = await open(context, service.url);
  await page.fill('#text', 'Une unité lexicale');
  await page.getByLabel('Cut tokens').selectOption('words');
  await textOf(page, '#summary').toBe('18 characters in 3 tokens, decoded exactly.');
  const characters = page.locator('#tokens li:nth-child(2) .characters > div:not(.padding) bdi');
  expect((await characters.allTextContents()).join('')).toBe('unité␣');
  await textOf(page, '#curl').toContain('"align":"words"');
});

test('a reply that arrives just after the cut is changed is not kept for the new cut', async (context) => {
  const page = await open(context, service.url);
  await textOf(page, '#summary').toContain('decoded exactly');
  // With no event, the page stays as it is in the pause before it acts on a change.
  await page.route('**/v1/embed', async (route) => {
    await page.$eval('#align', (select) => (select.value = 'words'));
    await route.continue();
  });
  await page.fill('#text', 'a b c');
  await textOf(page, '#summary').toContain('5 characters in 1 token,');
  await page.dispatchEvent('#align', 'input');
  await textOf(page, '#summary').toContain('5 characters in 3 tokens,');
});

test("it follows another variant's token length", async (context) => {
  await saveWeights(path('4x4'), randomWeights([4, 4], 'binary'));
  const page = await open(context, (await startService({ weights: path('4x4') })).url);
  await page.fill('#text', 'ten chars!');
  await textOf(page, '#summary').toContain('10 characters in 3 tokens');
  await textOf(page, '#tagline').toContain('Every 4 characters');
  await textOf(page, '#tokens li:first-child .note').toContain('16 bytes');
  expect(await page.locator('.padding').count()).toBe(2);
  const [row, cell] = await Promise.all(
    ['.characters', '.characters > div'].map((selector) => page.locator(selector).first().boundingBox()),
  );
  expect(row.width / cell.width).toBeCloseTo(4, 0);
});

test('markup stays text', async (context) => {
  const page = await open(context, service.url);
  const markup = '<img src=x onerror=alert(1)><b>&amp;</textarea><script>alert(1)</script>';
  await page.fill('#text', markup);
  await textOf(page, '#decoded').toBe(markup);
  await textOf(page, '#curl').toContain(markup);
  expect(await page.locator('body :is(img, b, script)').count()).toBe(0);
});

test('it asks for the API key, keeps it out of the command, and shows errors', async (context) => {
  const keyed = await startService({ apiKey: 'secret', maxTokens: 8 });
  const page = await open(context, keyed.url);
  await textOf(page, '#error').toBe('This server needs an API key.');
  await page.keyboard.type('wrong');
  await textOf(page, '#error').toBe('That API key is wrong.');
  await page.getByLabel('API key').fill('secret');
  await textOf(page, '#summary').toContain('decoded exactly');
  expect(await page.textContent('#curl')).toMatch(/^(?!.*secret).*Bearer \$TOKUN_API_KEY/s);
  await page.fill('#text', 'x'.repeat(200));
  await textOf(page, '#error').toContain('--max-tokens');
  expect(await page.locator('#decoded').isVisible()).toBe(false);
});

test('it fits a phone, and follows dark mode', async (context) => {
  const page = await open(context, service.url, {
    viewport: { width: 320, height: 640 },
    isMobile: true,
    colorScheme: 'dark',
  });
  await page.fill('#text', 'W'.repeat(200));
  await textOf(page, '#summary').toContain('200 characters');
  const look = () =>
    page.evaluate(() => [
      document.documentElement.scrollWidth,
      getComputedStyle(document.body).backgroundColor,
    ]);
  expect(await look()).toEqual([320, 'rgb(16, 19, 24)']);
  await page.emulateMedia({ colorScheme: 'light' });
  expect(await look()).toEqual([320, 'rgb(246, 247, 249)']);
});

test('after Back, the page follows the controls that the browser restores', async (context) => {
  const page = await open(context, service.url);
  await page.fill('#text', 'to be or');
  await page.selectOption('#align', 'words');
  await page.fill('#noise', '0.05');
  await page.getByRole('link', { name: 'API docs' }).click();
  await page.waitForURL('**/docs');
  await page.goBack();
  await textOf(page, '#summary').toContain('8 characters in 3 tokens');
  await textOf(page, '#noise-value').toBe('0.05');
  await textOf(page, '#curl').toContain('"input":"to be or"');
});

test('at words, the count is exact, and a NUL after a space stays in its own card', async (context) => {
  const page = await open(context, service.url);
  await page.selectOption('#align', 'words');
  await page.fill('#text', 'words '.repeat(181));
  await textOf(page, '#summary').toContain('1,086 characters in 181 tokens');
  await page.fill('#text', 'a \0b c');
  await textOf(page, '#summary').toContain('6 characters in 3 tokens');
  const cards = await page
    .locator('#tokens li')
    .evaluateAll((cards) =>
      cards.map((card) =>
        [...card.querySelectorAll(':not(.padding) > bdi')].map((cell) => cell.textContent).join(''),
      ),
    );
  expect(cards).toEqual(['a␣', '␀b␣', 'c']);
});

test("while the server hangs, the old text's result is not on show", async (context) => {
  const page = await open(context, service.url);
  await textOf(page, '#summary').toContain('decoded exactly');
  const gate = holdEngine();
  await page.fill('#text', 'new');
  await textOf(page, '#summary').toBe('Waiting for the server.');
  expect(await page.locator('#decoded').isVisible()).toBe(false);
  gate.open();
  await textOf(page, '#summary').toContain('3 characters');
});

test('after a restart with other weights, it recovers by itself and names them', async (context) => {
  const first = await startService();
  const page = await open(context, first.url);
  await textOf(page, '#summary').toContain('decoded exactly');
  await first.stop();
  await page.fill('#text', 'new');
  await textOf(page, '#error').toContain('cannot be reached');
  await startService({ weights: 'tokun-16x4-v1', port: Number(new URL(first.url).port) });
  await textOf(page, '#model').toContain('tokun-16x4-v1');
  expect(await page.locator('#error').isVisible()).toBe(false);
});

test('the key field does not take the focus from someone who is typing', async (context) => {
  const page = await open(context, service.url);
  await textOf(page, '#summary').toContain('decoded exactly');
  await page.route('**/info', (route) => route.fulfill({ status: 401 }));
  await page.fill('#text', 'private');
  await textOf(page, '#error').toBe('This server needs an API key.');
  await page.keyboard.type(' words');
  expect([await page.inputValue('#text'), await page.inputValue('#key')]).toEqual(['private words', '']);
  expect(await page.getByText('First set TOKUN_API_KEY').isVisible()).toBe(true);
});

test('the command works for a text that no argument could hold', async (context) => {
  needCommand(context, 'curl');
  const page = await open(context, service.url);
  const text = `${'単語 '.repeat(20_000)}\nJSON\n$HOME \\ '`;
  await page.locator('#text').evaluate((area, text) => {
    area.value = text;
    area.dispatchEvent(new Event('input'));
  }, text);
  writeFileSync(path('command.sh'), await page.textContent('#curl'));
  const { stdout } = await execute('sh', [path('command.sh')]);
  expect(JSON.parse(stdout).data[0].text).toBe(text);
});

test("/docs fits a phone, and its menus change the example's reply", async (context) => {
  const page = await open(context, `${service.url}/docs`, {
    viewport: { width: 360, height: 640 },
    isMobile: true,
  });
  await page.getByText('Embed text: 256 numbers').click();
  await page.getByRole('button', { name: 'Try it out' }).click();
  await page.selectOption('[data-param-name=dtype] select', 'float16');
  await page.selectOption('[data-param-name=encoding] select', 'json');
  await page.getByRole('button', { name: 'Execute' }).click();
  await textOf(page, '.live-responses-table').toMatch(/"dtype": "float16",\s+"encoding": "json"/);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
});

async function tryOutDecode(page) {
  await page.getByText('Turn embeddings back into text').click();
  expect(await page.locator('.opblock').count()).toBe(13);
  await page.getByRole('button', { name: 'Try it out' }).click();
  await page.getByRole('button', { name: 'Execute' }).click();
  await textOf(page, '.live-responses-table').toContain('"text": "Une unité lexicale"');
}

test('/docs lists the routes, and "Try it out" decodes its example', async (context) => {
  await tryOutDecode(await open(context, `${service.url}/docs`));
});

test("behind the manual's nginx, with its path prefix, the playground, Swagger UI and the spec work", async (context) => {
  const root = await startNginx(context, service.url);
  const page = await open(context, root);
  await textOf(page, '#summary').toContain('decoded exactly');
  await textOf(page, '#curl').toContain(`${root}v1/`);
  await page.getByRole('link', { name: 'API docs' }).click();
  await tryOutDecode(page);
  for (const address of ['docs/', 'docs/static/index.html']) {
    await page.goto(root + address);
    await tryOutDecode(page);
  }

  const { servers } = await (await fetch(`${root}openapi.json`)).json();
  expect(new URL(servers[0].url, `${root}openapi.json`).href).toBe(root);
});

test("the manual's nginx passes a large body, and the lengths of 2,048 inputs", async (context) => {
  const proxied = client((await startNginx(context, service.url)).slice(0, -1));
  const body = JSON.stringify({ input: Array(2048).fill('x'.repeat(10)) }).padEnd(2e6);
  const reply = await proxied.post('/v1/embed', body, { accept: 'application/x-npy' });
  expect(reply.headers.get('x-tokun-lengths')).toBe(Array(2048).fill(10).join());
});
