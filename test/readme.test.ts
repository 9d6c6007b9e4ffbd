// Runs the README's commands and snippets.
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { globSync } from 'tinyglobby';
import { expect, test } from 'vitest';
import { CLI } from '../bench/server-process.js';
import { packageFile } from '../io/package-files.js';
import { scratchFolder } from './support/scratch.js';
import { sharedService } from './support/service.js';
import { execute, need, needCommand, onlyInCi } from './support/tools.js';

const path = scratchFolder();
const service = sharedService();
const readme = readFileSync(packageFile('README.md'), 'utf8');
const blocks = [...readme.matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, code]) => ({
  language,
  code,
}));

test('each block runs, and prints what the README shows', async (context) => {
  needCommand(context, 'curl');
  mkdirSync(path('node_modules/.bin'), { recursive: true });
  symlinkSync(packageFile('.'), path('node_modules/tokun'));
  symlinkSync(CLI, path('node_modules/.bin/tokun'));
  symlinkSync(packageFile('docs'), path('docs'));

  const [first, ...rest] = blocks;
  expect(first.code.match(/^npm \w+/gm)).toEqual(['npm start', 'npm test']); // the service here stands in for them
  let printed;
  for (const { language, code } of rest) {
    if (language === 'text') {
      // An ellipsis stands for anything.
      const parts = code
        .trim()
        .split('…')
        .map((part) => part.replace(/[^\w\s]/gu, (mark) => `\\u{${mark.codePointAt(0).toString(16)}}`));
      expect(printed.trim()).toMatch(new RegExp(`^${parts.join('.*')}$`, 'su'));
    } else if (language === 'sh') {
      const script = code
        .replaceAll('localhost:3000', service.url)
        .replaceAll('npx --no-install tokun', 'node_modules/.bin/tokun');
      printed = (await execute('sh', ['-ec', script], { cwd: path() })).stdout;
    } else if (language === 'js') {
      writeFileSync(path('snippet.mjs'), code);
      printed = (await execute(process.execPath, ['snippet.mjs'], { cwd: path() })).stdout;
    }
  }
  expect(rest.filter(({ language }) => language === 'text').length).toBeGreaterThanOrEqual(3);
});

test('its Python runs', async (context) => {
  onlyInCi(context);
  const python = packageFile('.cache/venv-torch/bin/python');
  need(context, existsSync(python), 'PyTorch (node scripts/install-torch.js)');
  const { code } = blocks.find(({ language }) => language === 'python');
  const env = { ...process.env, PYTHONPATH: packageFile('python'), HF_HUB_OFFLINE: '1' };
  const { stdout } = await execute(python, ['-c', `${code}print(model.lm_head.weight.grad.any().item())`], {
    env,
  });
  expect(stdout).toBe('True\n');
});

test('every link in the docs leads to a file, and to a heading in it', () => {
  const anchorsOf = (file) =>
    [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const page of globSync(['*.md', 'docs/*.md', 'weights/*.md'], {
    cwd: packageFile('.'),
    absolute: true,
  })) {
    for (const [, file, anchor] of readFileSync(page, 'utf8')
      .replace(/^```.*?^```/gms, '')
      .matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      expect(existsSync(target), `${page}: ${file}`).toBe(true);
      if (anchor) expect(anchorsOf(target), `${page}: ${file}`).toContain(anchor);
    }
  }
});
