// Overlaps waits, such as those for a network.

export interface Overlap<Item> {
  /** The most items that are loading, or loaded and not yet taken. */
  items: number;
  /** A bound on their memory too. One item is always allowed. */
  bytes?: { most: number; of(item: Item): number };
}

/** Gives `load` of each item, in order, with the next few already under way. */
export async function* loadAhead<Item, Loaded>(
  items: readonly Item[],
  load: (item: Item) => Promise<Loaded>,
  { items: mostItems, bytes }: Overlap<Item>,
): AsyncIterable<Loaded> {
  const underWay: { loading: Promise<Loaded>; size: number }[] = [];
  let held = 0;
  let next = 0;
  while (next < items.length || underWay.length > 0) {
    while (next < items.length && underWay.length < mostItems) {
      const size = bytes?.of(items[next]) ?? 0;
      if (bytes && underWay.length > 0 && held + size > bytes.most) break;
      const loading = load(items[next++]);
      loading.catch(() => undefined); // it is awaited in its turn, unless the caller has stopped
      underWay.push({ loading, size });
      held += size;
    }
    const { loading, size } = underWay.shift()!;
    held -= size;
    yield await loading;
  }
}

/** Like `Promise.all` of a map, `limit` at a time. After a failure it starts no more, and waits for the rest. */
export async function mapAtOnce<Item, Result>(
  items: readonly Item[],
  limit: number,
  work: (item: Item, index: number) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const failures: unknown[] = [];
  let next = 0;
  const keepWorking = async (): Promise<void> => {
    while (next < items.length && failures.length === 0) {
      const index = next++;
      results[index] = await work(items[index], index);
    }
  };
  const workers = Array.from({ length: Math.min(limit, items.length) }, keepWorking);
  await Promise.all(workers.map((worker) => worker.catch((error: unknown) => failures.push(error))));
  if (failures.length > 0) throw failures[0];
  return results;
}
