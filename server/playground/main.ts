// Follows the page's controls.
import { HttpError, TokunClient, TokunError, type Align } from '../../client/index.js';
import { alignField } from '../../pipeline/align.js';
import { curlCommand } from './curl.js';
import { SEED, showResults } from './results.js';
import { byId } from './view.js';

const TYPING_PAUSE_MS = 60;
/** After this long, what is on show is marked as old. */
const SLOW_MS = 300;
/** How soon a server that is away or busy is asked again. */
const RETRY_MS = 1000;

const text = byId<HTMLTextAreaElement>('text');
const noise = byId<HTMLInputElement>('noise');
const key = byId<HTMLInputElement>('key');
const align = byId<HTMLSelectElement>('align');
const route = byId<HTMLSelectElement>('route');

let latest = new AbortController();
let nextUpdate: number | undefined;
let slow: number | undefined;

function updateAfter(milliseconds: number): void {
  clearTimeout(nextUpdate);
  nextUpdate = setTimeout(() => void update(), milliseconds);
}

async function update(): Promise<void> {
  latest.abort();
  latest = new AbortController();
  const { signal } = latest;
  // Not ended by the next update, or it would never fire while someone types.
  slow ??= setTimeout(showWaiting, SLOW_MS);
  try {
    // Relative to the page, so that it works behind a proxy's prefix.
    const client = new TokunClient(new URL('.', location.origin + location.pathname), {
      apiKey: key.value.trim(),
      retries: 0,
      signal,
    });
    await showResults(
      client,
      { text: text.value, align: align.value as Align, noise: noise.valueAsNumber },
      signal,
    );
    showOutcome(undefined);
  } catch (error) {
    if (signal.aborted) return;
    showOutcome(error as Error);
    if (mayPass(error)) updateAfter(RETRY_MS);
  }
}

function mayPass(error: unknown): boolean {
  if (error instanceof HttpError) return error.status === 429 || error.status >= 500;
  return error instanceof TokunError && error.code === 'connection_failed';
}

function showWaiting(): void {
  document.body.classList.add('stale');
  byId('summary').textContent = 'Waiting for the server.';
}

function showOutcome(error: Error | undefined): void {
  clearTimeout(slow);
  slow = undefined;
  document.body.classList.toggle('stale', error !== undefined);
  byId('error').hidden = error === undefined;
  if (error === undefined) return;

  byId('summary').textContent = '';
  const refused =
    (error instanceof HttpError && error.status === 401) ||
    (error instanceof TokunError && error.code === 'invalid_api_key');
  const message = refused ? keyProblem() : error.message;
  // An alert that is set again is read out again.
  if (byId('error').textContent !== message) byId('error').textContent = message;
  if (refused && byId('key-field').hidden) {
    byId('key-field').hidden = false;
    if (document.activeElement === document.body) key.focus();
    showCommand();
  }
}

function keyProblem(): string {
  return key.value ? 'That API key is wrong.' : 'This server needs an API key.';
}

function showCommand(): void {
  const options = route.value === 'roundtrip' ? { noise: noise.valueAsNumber, seed: SEED } : {};
  const needsKey = !byId('key-field').hidden;
  const url = new URL(`v1/${route.value}`, location.href);
  byId('curl').textContent = curlCommand(
    url.origin + url.pathname,
    { input: text.value, ...options, ...alignField(align.value as Align) },
    needsKey,
  );
  byId('curl-key').hidden = !needsKey;
  byId('noise-value').textContent = noise.valueAsNumber.toFixed(2);
  byId('copied').textContent = '';
}

async function copyCommand(): Promise<void> {
  let copied = true;
  try {
    await navigator.clipboard.writeText(byId('curl').textContent);
  } catch {
    // The clipboard API needs HTTPS or localhost.
    getSelection()?.selectAllChildren(byId('curl'));
    copied = document.execCommand('copy');
  }
  byId('copied').textContent = copied ? 'Copied.' : 'Selected: now copy it.';
}

function followControls(): void {
  showCommand();
  updateAfter(TYPING_PAUSE_MS);
}

for (const control of [text, align, noise, key]) control.addEventListener('input', followControls);
route.addEventListener('change', showCommand);
byId('copy').addEventListener('click', () => void copyCommand());
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => void update()); // repaints the heat maps
// After Back, the browser restores the controls once the page has loaded, and tells nobody.
addEventListener('pageshow', () => setTimeout(followControls));
showCommand();
