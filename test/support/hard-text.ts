import fc from 'fast-check';

/** Text that is dense in what a cutter can get wrong: pairs, lone halves, separators and NULs. */
export const hardText = fc.string({
  unit: fc.constantFrom(
    'a',
    'a',
    'a',
    'é',
    '中',
    '\u0100',
    ' ',
    '。',
    '\0',
    '🙂',
    '\u{10ffff}',
    '\ud83d',
    '\ude42',
  ),
  maxLength: 90,
  size: 'max',
});
export const anyAlign = fc.constantFrom('fixed', 'words');
export const anyDtype = fc.constantFrom('float32', 'float16', 'int8');
