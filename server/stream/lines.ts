/** Cuts bytes into lines at each LF. A line longer than `maxBytes` is not kept: null stands for it. */
export async function* splitLines(
  blocks: AsyncIterable<Buffer>,
  maxBytes: number,
): AsyncIterable<Buffer | null> {
  let parts: Buffer[] = [];
  let size = 0;
  const add = (part: Buffer): void => {
    if ((size += part.length) <= maxBytes) parts.push(part);
  };
  const finish = (): Buffer | null => {
    const line = size > maxBytes ? null : Buffer.concat(parts, size);
    parts = [];
    size = 0;
    return line;
  };

  for await (const block of blocks) {
    let start = 0;
    for (let end; (end = block.indexOf(0x0a, start)) >= 0; start = end + 1) {
      add(block.subarray(start, end));
      yield finish();
    }
    add(block.subarray(start));
  }
  if (size > 0) yield finish();
}
